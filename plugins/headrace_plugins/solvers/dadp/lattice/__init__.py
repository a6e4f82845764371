"""What DADP needs of a model on a lattice: its dual function, and the refinement of its policy."""
