"""A dual simplex for rows with concave, piecewise linear gains, and the scaling and folding that lead to those."""
