"""Projections for CT: computed when they are needed, or traced into a matrix."""
