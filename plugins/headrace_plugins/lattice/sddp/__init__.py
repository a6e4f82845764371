"""What serves SDDP: the concave relaxation of a stage."""
