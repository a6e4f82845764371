"""What serves exact dynamic programming: back-ups of the joint value table."""
