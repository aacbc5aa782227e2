"""The caller's arguments: checks, the checked problem, and defaults taken from the data."""
