"""What kernels are written with: their compilation and its cache, vectors, and lists of structs."""
