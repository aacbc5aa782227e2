"""The vector kernels again, in BLAS and NumPy, so that a small problem compiles nothing.

On short vectors they are about as fast as a call into Numba. Like the kernels, they let a sum
overflow in silence.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

from scipy.linalg.blas import daxpy, ddot, dscal

from sgks_kernels.dense import _vector
from sgks_kernels.terms import _box

from .._types import Array
from . import threads

SHORT = 8192  # OpenBLAS starts threads from 10,000 entries on, which would compete with Numba's.
# Threads spin on after their work, and beside BLAS's they crowd out the caller. So a single pass
# wakes them only at this many times the usual size.
_ONCE = 16


def _combine(a: float, u: Array, b: float, v: Array, out: Array) -> float:
    if out is not u:
        out[:] = u
    if a != 1:
        dscal(a, out)
    daxpy(v, out, out.size, b)
    return ddot(out, out)


def _cg_direction(a: float, z: Array, b: float, p: Array, r: Array, out: Array) -> None:
    daxpy(z, dscal(b, p), p.size, a)
    out[0], out[1] = ddot(p, p), ddot(p, r)


def _cg_step(alpha: float, p: Array, q: Array, x: Array, r: Array, out: Array) -> None:
    daxpy(p, x, x.size, alpha)
    daxpy(q, r, r.size, alpha)
    out[0], out[1], out[2] = ddot(x, x), ddot(r, r), ddot(r, q)


def _conjugacy(z: Array, free: Array, g: Array, old: Array, out: Array) -> None:
    out[0], out[1] = ddot(z, free), ddot(z, (g - old) * (free != 0))
    old[:] = g


TWINS: dict[Any, Callable[..., Any]] = {
    _vector.dot: ddot,
    _vector.combine: _combine,
    _vector.cg_direction: _cg_direction,
    _vector.cg_step: _cg_step,
    _box.box_conjugacy: _conjugacy,
}


@lru_cache(maxsize=64)
def for_size(size: int, once: bool = False) -> Callable[[Any], Callable[..., Any]]:
    """What gives, for a kernel, the function to call on contiguous vectors of that size."""
    work = size // _ONCE if once else 2 * size

    @cache
    def choose(kernel: Any) -> Callable[..., Any]:
        twin = TWINS.get(kernel)
        return twin if twin and 0 < size <= SHORT else partial(threads.run, kernel, work)

    return choose
