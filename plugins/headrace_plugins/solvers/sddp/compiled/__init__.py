"""Whole passes of SDDPc in compiled code, for lattices and for graphs alike."""
