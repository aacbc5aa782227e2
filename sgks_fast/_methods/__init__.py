"""The iterations. `build` puts one together from its options."""
