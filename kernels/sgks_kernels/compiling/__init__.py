"""How kernels are compiled, cached and shared among threads."""
