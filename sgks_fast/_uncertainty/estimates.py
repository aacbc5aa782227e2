"""The diagonal of M⁻¹ and the trace of AM⁻¹Aᵀ: exactly where that is cheap, and else at random."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .inverse import Inverse

TOL = 1e-4  # Solves are good to 1%, and quadratic forms to far less.
# Directions that are taken exactly, because they hold the most. What is left of the samples then
# hardly correlates from place to place, so that no chance moves all error bars together.
_LARGEST = 32
# The samples of the rest. k of them leave a median error of 0.48/√k: these give 3.5% and 1.5%.
_FEWEST, _MOST = 192, 1024
_EFFORT = 1e9  # What is spent on more samples, or on an exact answer: a second, nominally.
_RANK = 1e-10  # Of the largest eigenvalue, in a small Gram matrix.
EXPECTED = 2 * _LARGEST + _FEWEST


def _orthonormal(rows: Array) -> Array:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    seen = values > _RANK * values[-1]
    return np.asarray((vectors[:, seen] * values[seen] ** -0.5).T @ rows)


def quadratic_forms(
    inverse: Inverse, count: int, rows: Callable[[int, int], Array], tol: float
) -> Array:
    """cᵀM⁻¹c for each of the rows that a function of a range makes."""
    out = np.empty(count)
    for some, loads in inverse.in_pieces(count, rows):
        out[some] = np.einsum("ij,ij->i", loads, inverse.solve(loads, tol))
    return np.maximum(out, 0.0)


def variances(inverse: Inverse) -> Array:
    """Samples, given their exact values along the directions that vary the most."""
    n, rng = inverse.problem.space.size, np.random.default_rng(0)
    first = np.vstack([*inverse.draws(_LARGEST, rng, TOL)]) if n > EXPECTED else np.empty((0, n))
    affordable = inverse.affords(_EFFORT)
    if n <= max(EXPECTED, affordable):
        return quadratic_forms(inverse, n, lambda i, j: np.eye(j - i, n, i), TOL**2)
    spread = np.sqrt(np.mean(first**2, axis=0))  # So that every unknown counts, in any units.
    scale = 1 / np.where(spread > _RANK * np.median(spread), spread, np.inf)
    Q = _orthonormal(first * scale) * scale
    CQ = inverse.solve(Q, TOL / 10)
    values, vectors = np.linalg.eigh((Q @ CQ.T + CQ @ Q.T) / 2)
    turn = (vectors[:, (seen := values > _RANK * values[-1])] * values[seen] ** -0.5).T
    Q, CQ = turn @ Q, turn @ CQ  # Now Qx has the covariance I, and E[x | Qx] is (CQ)ᵀQx.
    count, rest = min(max(affordable, _FEWEST), _MOST), np.zeros(n)
    for x in inverse.draws(count, rng, TOL):
        x -= (x @ Q.T) @ CQ
        rest += np.einsum("ij,ij->j", x, x)
    return np.asarray(np.einsum("ij,ij->j", CQ, CQ) + rest / count)


def _influence(inverse: Inverse, data: Array) -> Array:
    """zᵀHz for each row, where H = AM⁻¹Aᵀ."""
    return quadratic_forms(inverse, len(data), lambda i, j: inverse.pulls(data[i:j]), TOL / 10)


def _signs(inverse: Inverse, count: int, rng: np.random.Generator) -> Array:
    problem = inverse.problem
    return np.asarray(rng.choice([-1.0, 1.0], (count, problem.b.size)) * problem.measured)


def _exact_trace(inverse: Inverse) -> float:
    m = inverse.problem.b.size
    return float(
        quadratic_forms(inverse, m, lambda i, j: inverse.pulls(np.eye(j - i, m, i)), TOL**2).sum()
    )


def rough_trace(inverse: Inverse, probes: int) -> float:
    """From random signs (Girard 1989). That is as good as an estimate of the noise needs."""
    if inverse.problem.b.size <= EXPECTED // 2:
        return _exact_trace(inverse)
    return float(_influence(inverse, _signs(inverse, probes, np.random.default_rng(0))).mean())


def trace(inverse: Inverse) -> float:
    """Exactly on the data that H passes best, and by signs on the rest (Meyer and others 2021)."""
    m, rng = inverse.problem.b.size, np.random.default_rng(0)
    if m <= EXPECTED:
        return _exact_trace(inverse)
    fits = inverse.images(inverse.solve(inverse.pulls(_signs(inverse, _LARGEST, rng)), TOL))[0]
    if m <= inverse.affords(_EFFORT):
        return _exact_trace(inverse)
    Q, signs = _orthonormal(fits) if fits.any() else fits[:0], _signs(inverse, 2 * _LARGEST, rng)
    forms = _influence(inverse, np.vstack([Q, signs - (signs @ Q.T) @ Q]))
    return float(forms[: len(Q)].sum() + forms[len(Q) :].mean())
