"""What SDDP needs of a declared problem or a network: its graph, its first cuts, and its policy."""
