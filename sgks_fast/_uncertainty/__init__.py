"""Many solves with one M: for many b, and for how sure an answer is."""

from .many import solve_many
from .posterior import Posterior, posterior

__all__ = ["Posterior", "posterior", "solve_many"]
