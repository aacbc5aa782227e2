"""Many b, or many λ, with one A and L."""

from .many import solve_many
from .path import solve_path
from .results import Results

__all__ = ["Results", "solve_many", "solve_path"]
