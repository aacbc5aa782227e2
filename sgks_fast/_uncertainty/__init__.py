"""How sure an answer is."""

from .choice import posterior
from .posterior import Posterior

__all__ = ["Posterior", "posterior"]
