"""How sure an answer is."""

from .posterior import Posterior, posterior

__all__ = ["Posterior", "posterior"]
