"""The least of a score that is known at some values of λ. Those run along the last axis."""

import numpy as np

from .._types import Array


def at(values: Array, places: Array) -> Array:
    """Along the last axis, which `places` has too. Values that lack the other axes are shared."""
    return values[places] if values.ndim == 1 else np.take_along_axis(values, places, -1)


def vertex(lam: Array, scores: Array) -> Array:
    """Where a parabola in log λ through three points is least; 0 if it has no minimum."""
    t = np.log(lam / lam[..., 1:2])[..., ::2]
    with np.errstate(all="ignore"):
        slopes = (scores - scores[..., 1:2])[..., ::2] / t
        a = (slopes[..., 1] - slopes[..., 0]) / (t[..., 1] - t[..., 0])
        move = np.clip((t[..., 0] - slopes[..., 0] / a) / 2, -100, 100)
    return np.where(a > 0, lam[..., 1] * np.exp(move), 0.0)


def optimum(lam: Array, scores: Array, best: Array | None = None) -> Array:
    """The λ of the least score, or of that at the place `best`, interpolated between the points."""
    best = np.argmin(scores, -1, keepdims=True) if best is None else best
    around = np.clip(best + np.arange(-1, 2), 0, lam.size - 1)
    between = vertex(lam[around], at(scores, around))
    return np.where(between > 0, between, lam[best[..., 0]])
