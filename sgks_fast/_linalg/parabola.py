"""The least of a score that is known at some values of λ."""

import math

import numpy as np

from .._types import Array


def vertex(lam: Array, scores: Array) -> float | None:
    """Where a parabola in log λ through three points is least, if it has a minimum."""
    a, b, _ = np.polyfit(np.log(lam / lam[1]), scores - scores[1], 2)
    return float(lam[1] * math.exp(np.clip(-b / (2 * a), -100, 100))) if a > 0 else None


def optimum(lam: Array, scores: Array) -> float:
    """The λ of the least score, interpolated between the points."""
    best = int(np.argmin(scores))
    if best in (0, len(lam) - 1):
        return float(lam[best])
    return vertex(lam[best - 1 : best + 2], scores[best - 1 : best + 2]) or float(lam[best])
