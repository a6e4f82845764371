"""Rivers as any graph, with the power system that they serve, stated as a problem."""
