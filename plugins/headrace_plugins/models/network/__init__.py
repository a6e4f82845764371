"""Stocks on a lattice, joined in a forest: the physics behind both built-in models."""
