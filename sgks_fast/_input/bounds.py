"""Checks the caller's bounds."""

from typing import Any

import numpy as np

from .._linalg.box import Box
from .._types import Array
from . import checks


def _side(value: Any, name: str, absent: float, n: int) -> Array:
    array = checks.numeric(absent if value is None else value, name)
    if np.iscomplexobj(array) or np.isnan(array).any():
        raise ValueError(f"{name} must be real, and not NaN: use None or infinity for no bound")
    if (array == -absent).any():
        raise ValueError(f"{name} is {-absent}, which no x can meet")
    checks.finite(array[np.isfinite(array) & (array * np.sign(absent) < 0)], name)
    return array.flatten() if array.size == 1 else checks.flat(array, name, n, f"A has {n} columns")


def read_bounds(bounds: Any, n: int) -> Box | None:
    """From (lower, upper), or an object with `lb` and `ub` such as SciPy's `Bounds`."""
    if bounds is None:
        return None
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if isinstance(pair, str) or not np.iterable(pair) or len(pair := tuple(pair)) != 2:
        raise ValueError("bounds must be a pair (lower, upper), such as (0, None)")
    lower, upper = np.broadcast_arrays(
        _side(pair[0], "the lower side of bounds", -np.inf, n),
        _side(pair[1], "the upper side of bounds", np.inf, n),
    )
    if (lower > upper).any():
        at = int(np.argmax(lower > upper))
        place = f" at entry {at}" * (lower.size > 1)
        raise ValueError(f"bounds are crossed{place}: lower {lower[at]:g} > upper {upper[at]:g}")
    return Box(lower.copy(), upper.copy()) if np.isfinite([lower, upper]).any() else None
