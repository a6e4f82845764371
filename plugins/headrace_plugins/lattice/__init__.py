"""Trees of stores whose volumes lie on a lattice: what valleys and hydrothermal systems are built on."""
