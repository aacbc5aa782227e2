"""The terms of an objective, and bounds."""
