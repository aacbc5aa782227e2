"""Every decision: the method in `choice.py`, and all that a run buys on its way in `account.py`."""

from . import batches
from .account import Account
from .choice import choose, faster_products, honoured, leaves_it_open, sharing
from .plan import Algorithm, Choice, Plan
from .preconditioning import Preconditioner, preconditioner

__all__ = [
    "Account",
    "Algorithm",
    "Choice",
    "Plan",
    "Preconditioner",
    "batches",
    "choose",
    "faster_products",
    "honoured",
    "leaves_it_open",
    "preconditioner",
    "sharing",
]
