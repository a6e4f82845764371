"""Stochastic dual dynamic programming, continuous and discrete."""
