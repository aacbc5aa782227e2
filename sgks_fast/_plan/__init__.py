"""From the facts of a problem to the way that it is solved. Every cost threshold is here."""

from .choice import SPRINTED, choose, faster_products, sprints
from .costs import Costs, Pace
from .plan import Algorithm, Choice, Plan

__all__ = [
    "SPRINTED",
    "Algorithm",
    "Choice",
    "Costs",
    "Pace",
    "Plan",
    "choose",
    "faster_products",
    "sprints",
]
