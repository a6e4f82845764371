"""Ways to move a decomposition's prices or allocations."""
