"""Dual approximate dynamic programming."""
