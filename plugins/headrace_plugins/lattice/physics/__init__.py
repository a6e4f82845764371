"""Where the water goes and what it earns. Nothing here knows of a solver."""
