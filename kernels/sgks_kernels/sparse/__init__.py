"""Sparse matrices: as they are, in tiles, and for many slices at once."""
