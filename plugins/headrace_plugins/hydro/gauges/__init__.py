"""A tree of gauges and a price, from their records to a model's stages and weather."""
