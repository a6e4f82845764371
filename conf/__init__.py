"""Hydra configuration, bundled valleys and systems."""
