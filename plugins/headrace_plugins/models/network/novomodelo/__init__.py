"""A case of novomodelo 0.23, read as a network's document."""
