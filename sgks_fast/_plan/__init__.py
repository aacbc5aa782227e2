"""From the facts of a problem to the way that it is solved. Every cost threshold is here."""

from .choice import OPENING, choose, faster_products, opens_bare
from .costs import Costs, Pace
from .plan import Algorithm, Choice, Plan

__all__ = [
    "OPENING",
    "Algorithm",
    "Choice",
    "Costs",
    "Pace",
    "Plan",
    "choose",
    "faster_products",
    "opens_bare",
]
