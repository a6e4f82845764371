"""For each kind of policy: solving the stages in front of a saved plan, which end on its values."""
