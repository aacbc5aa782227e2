"""Properties of a run, and of its basis if it was made with `keep_basis=True`."""

import numpy as np
import scipy.linalg

from ._result import Result
from ._types import Array

__all__ = ["cross_gram", "singular_values"]


def _basis(result: Result) -> Array:
    if result.basis is None:
        raise ValueError("the result has no basis: solve with keep_basis=True")
    return result.basis


def stopping_iteration(result: Result, tol: float = 1e-5) -> int | None:
    """The first iteration whose relative change is below tol: where the paper's test would stop."""
    below = np.flatnonzero(result.history.relative_change[1:] < tol)
    return int(below[0]) + 1 if below.size else None


def singular_values(result: Result) -> Array:
    """The singular values of the basis, largest first. All are 1 if it is orthonormal.

    Examples:
        >>> from sgks_fast import solve
        >>> singular_values(solve(np.diag([1, 2]), [1, 1], lam=1, keep_basis=True)).round(9)
        array([1., 1.])
    """
    return np.asarray(scipy.linalg.svdvals(_basis(result)))


def cross_gram(first: Result, second: Result) -> Array:
    """|Q₁ᴴQ₂|, where Qᵢ is the orthonormal factor of a basis: the cosines between their columns."""
    if len(_basis(first)) != len(_basis(second)):
        raise ValueError("the two results must have the same number of unknowns")
    one, other = (scipy.linalg.qr(_basis(run), mode="economic")[0] for run in (first, second))
    return np.asarray(np.abs(one.conj().T @ other))
