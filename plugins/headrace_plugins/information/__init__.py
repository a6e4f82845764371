"""Information processes."""
