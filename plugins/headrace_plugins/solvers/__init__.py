"""Solvers own the algorithms."""
