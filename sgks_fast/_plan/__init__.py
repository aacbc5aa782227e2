"""Everything that decides how a problem is solved, at the start or as the run goes on."""

from .choice import OPENING, choose, faster_products, honoured, leaves_it_open, opens_bare, pace
from .costs import Costs, Pace
from .plan import Algorithm, Choice, Plan
from .planner import Planner
from .preconditioning import Preconditioner, preconditioner

__all__ = [
    "OPENING",
    "Algorithm",
    "Choice",
    "Costs",
    "Pace",
    "Plan",
    "Planner",
    "Preconditioner",
    "choose",
    "faster_products",
    "honoured",
    "leaves_it_open",
    "opens_bare",
    "pace",
    "preconditioner",
]
