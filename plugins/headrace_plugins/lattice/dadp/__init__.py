"""What serves DADP: the Lagrangian dual function, and each store's subproblem."""
