"""What is minimised. Only this package knows which terms and bounds there are."""

from .assemble import build
from .bounds import read_bounds
from .given import Fidelity, Penalty
from .groups import Groups
from .level import without_background, without_datum, without_level_of
from .objective import Evaluation, Objective
from .poisson import Poisson
from .power import IsotropicTV, Lp
from .stages import Refits, Reweightings
from .term import Term

__all__ = [
    "Evaluation",
    "Fidelity",
    "Groups",
    "IsotropicTV",
    "Lp",
    "Objective",
    "Penalty",
    "Poisson",
    "Refits",
    "Reweightings",
    "Term",
    "build",
    "read_bounds",
    "without_background",
    "without_datum",
    "without_level_of",
]
