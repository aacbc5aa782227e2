"""Random maps that shorten a vector."""
