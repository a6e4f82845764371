"""The ground floor: array types, errors, clocks and compilation. It knows nothing of models."""
