"""Sparse linear programs: their one assembly, and HiGHS."""
