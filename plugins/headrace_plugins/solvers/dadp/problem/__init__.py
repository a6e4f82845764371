"""Decomposition of any problem with parts: by prices, which is DADP, and by resources."""
