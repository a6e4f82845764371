"""The best releases of one stage, against each kind of value function."""
