"""Reservoirs and thermal plants that meet a demand."""
