"""What SDDP needs of a model on a lattice: its graph, its discrete steps, and its policy."""
