"""Models of the noise in blurred images."""
