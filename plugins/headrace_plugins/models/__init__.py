"""Models own the physics."""
