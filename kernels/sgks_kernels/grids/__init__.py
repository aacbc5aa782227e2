"""Operators on a regular grid: differences, blur and transforms."""
