"""Everything that decides how a problem is solved, at the start or as the run goes on."""

from .choice import choose, faster_products, honoured, leaves_it_open, pace
from .costs import Costs, Pace
from .plan import Algorithm, Choice, Plan
from .planner import Planner
from .preconditioning import Preconditioner, preconditioner

__all__ = [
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
    "pace",
    "preconditioner",
]
