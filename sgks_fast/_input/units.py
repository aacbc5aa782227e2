"""A change of unknowns that makes their units decide nothing.

Tolerances are shares of a norm of x, which does not show an unknown in large units. So where the
columns of A and L differ widely in length, a run solves for each unknown times that length.
"""

from dataclasses import replace

import numpy as np

from .._operators import Operator, Scaled
from .._runtime.cache import Cache
from .._types import Array
from .null_space import NullSpace
from .problem import Input

# Up to this ratio the lengths count as alike. Those of a kernel or a graded mesh mostly are.
_FAINTEST = 1e-100  # Of the longest column. The square of a smaller unit could overflow.
_ALIKE = 1e3
_REPEATS = 1e-3  # A true entry of Aᵀy comes out the same, to this share, from a multiple of y.


def _lengths(B: Operator, name: str, cache: Cache) -> Array:
    return np.sqrt(cache.get(f"columns of {name}", B.column_squares))


def _is_real(B: Operator) -> Array:
    """Which columns are more than the rounding errors that a transform leaves in place of zeros."""
    if B.has_entries:
        return np.ones(B.domain.size, bool)
    y, (once, thrice) = B.range.random(np.random.default_rng(0)), np.empty((2, B.domain.size))
    B.rmatvec(y, once)
    B.rmatvec(3 * y, thrice)
    return np.asarray(np.abs(thrice - 3 * once) <= _REPEATS * np.abs(thrice))


def _typical(lengths: Array) -> float:
    return float(np.exp(np.log(lengths[lengths > 0]).mean())) if lengths.any() else 1.0


def _of_the_stack(given: Input, fit: Array, penalty: Array, lam: float) -> Array | None:
    """Of [A; μL], for the μ that balances the two, or for √λ if that is less."""
    both, pieces = (fit > 0) & (penalty > 0), given.null_space.pieces
    mu = min(float(np.median(fit[both] / penalty[both])) if both.any() else 1.0, lam**0.5)
    lengths = np.hypot(fit, mu * penalty)
    logarithms = np.log(np.where(lengths > 0, lengths, _typical(lengths)))
    logarithms = np.maximum(logarithms, logarithms.max() + np.log(_FAINTEST))
    if pieces:
        means = np.bincount(pieces.labels, logarithms) / pieces.sizes
        logarithms = np.where(pieces.differenced[pieces.labels], means[pieces.labels], logarithms)
    return np.exp(logarithms) if np.ptp(logarithms) > np.log(_ALIKE) else None


def find_units(given: Input, lam: float) -> Array | None:
    """The length of each column; None if they are alike. λ is infinite where it says nothing."""
    A, L, known, cache = given.A, given.L, given.null_space.differences, given.cache
    if A.structure or (known and known.order) or not given.split.whole_x:  # x is an image.
        return None
    if (pieces := given.null_space.pieces) and pieces.differenced.tolist() == [True]:
        return None
    fit, penalty = (
        _lengths(A, "A", cache),
        np.array(known.weights) if known else _lengths(L, "L", cache),
    )
    alike = all(each.max() <= _ALIKE * each.min() for each in (fit, penalty))
    penalty = np.broadcast_to(penalty, fit.shape)
    if alike or _of_the_stack(given, fit, penalty, lam) is None:
        return None
    return _of_the_stack(given, fit * _is_real(A), penalty * _is_real(L), lam)


def in_units(given: Input, units: Array) -> Input:
    """The same problem, for the unknown units·x."""

    def make() -> tuple[Operator, Operator, Operator, Cache]:
        A, L = Scaled(given.A, 1 / units), Scaled(given.L, 1 / units)
        rounded = given.fast is not given.A and given.A.dense  # Tiles would lose a small column.
        return A, Scaled(given.fast, 1 / units) if rounded else A, L, Cache()

    A, fast, L, cache = given.cache.get("in units", make, units.tobytes())
    pull, x0 = given.adjoint_data / units, None if given.x0 is None else given.x0 * units
    gain = A.domain.norm(pull) / (A.range.norm(given.b) or 1.0)
    null_space = NullSpace(A, L, gain, cache, (given.null_space, units))
    operators = {"A": A, "fast": fast, "L": L, "null_space": null_space, "cache": cache}
    return replace(given, **operators, adjoint_data=pull, x0=x0, units=units)  # type: ignore[arg-type]
