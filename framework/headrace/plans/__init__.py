"""A solved model, and the figures and tables that follow from it."""
