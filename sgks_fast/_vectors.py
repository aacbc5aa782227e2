"""Arithmetic on long vectors."""

import math

from sgks_kernels import _vector

from ._threads import run
from ._types import Array

EPS = 2.0**-52


def dot(u: Array, v: Array) -> float:
    """u · v."""
    return float(run(_vector.dot, 2 * u.size, u, v))


def norm(v: Array) -> float:
    """‖v‖."""
    return math.sqrt(dot(v, v))


def combine(a: float, u: Array, b: float, v: Array, out: Array) -> float:
    """out = a·u + b·v, where out may be u. Returns ‖out‖."""
    return math.sqrt(run(_vector.combine, 2 * out.size, float(a), u, float(b), v, out))


def scale(a: float, u: Array, out: Array) -> None:
    """out = a·u."""
    combine(a, u, 0.0, u, out)
