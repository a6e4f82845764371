"""The bundled problems. Each module has a function of its own name."""
