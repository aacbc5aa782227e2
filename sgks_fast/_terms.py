"""Released pickles look for these names here."""

from ._objective import IsotropicTV, Lp

__all__ = ["IsotropicTV", "Lp"]
