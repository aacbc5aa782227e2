"""The solution as a function of λ: what the criteria read."""

from typing import NamedTuple

import numpy as np

from .._objective import Objective
from .._preconditioners.gsvd import GSVD
from .._types import Array

# The exact curve has this many points a decade, and goes this far beyond the last singular values.
_DENSITY, _MARGIN = 12, 1e5


class Curve(NamedTuple):
    """Arrays over ascending λ. H = AM⁻¹Aᵀ maps b to Ax, and x̄ is the limit of x for a large λ."""

    lam: Array
    misfit: Array  # ‖Ax − b‖².
    penalty: Array  # ‖Lx‖².
    decay: Array  # −d log ‖Lx‖² / d log λ.
    drift: Array  # ‖dx/d log λ‖.
    size: Array  # ‖x − x̄‖.
    left: Array  # trace(I − H): the degrees of freedom that are left to the noise.
    trace_of_square: Array  # trace(H²).
    rows: int  # Of the measurements.
    total: float  # ‖Ax̄ − b‖².


def measurements(problem: Objective) -> int:
    """The rows of A that have a weight."""
    space = problem.A.range
    return int(space.sum(np.broadcast_to(problem.kept, space.size).sum()))


def exact_curve(gsvd: GSVD, problem: Objective) -> Curve | None:
    """The curve over every λ at which x changes. None if there is no such λ."""
    seen, count = gsvd.fit > 0, measurements(problem)
    data, unexplained = gsvd.coefficients(problem.b)
    both = seen & (gsvd.penalty > 0)
    values, data = gsvd.fit[both] / gsvd.penalty[both], data[both]
    if not data.any():
        return None
    low, high = values.min() / _MARGIN, values.max() * _MARGIN
    lam = np.geomspace(low, high, int(_DENSITY * np.log10(high / low)))
    kept, lost = values / (values + lam[:, None]), lam[:, None] / (values + lam[:, None])
    left, coordinates = max(count - int(seen.sum()), 0), kept * (data / np.sqrt(gsvd.fit[both]))
    penalties, X = coordinates**2 * gsvd.penalty[both], gsvd.X[:, both].T
    unexplained = unexplained if left else 0.0
    return Curve(
        lam=lam,
        misfit=unexplained + lost**2 @ data**2,
        penalty=penalties.sum(1),
        decay=2 * (penalties * lost).sum(1) / penalties.sum(1),
        drift=np.linalg.norm((coordinates * lost) @ X, axis=1),
        size=np.linalg.norm(coordinates @ X, axis=1),
        left=left + lost.sum(1),
        trace_of_square=(kept**2).sum(1) + (seen & ~both).sum(),
        rows=count,
        total=unexplained + float(data @ data),
    )
