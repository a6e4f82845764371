"""A dual simplex for stage programs whose rows have concave, piecewise linear gains. Any solver may use it."""
