"""Reads the caller's `constraints`, and brings their rows into an orthonormal form."""

from hashlib import sha256
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._linalg.space import EPS
from .._operators.matrices import from_matrix
from .._types import Array
from .equalities import Equalities

_DEPENDENT = 1e-11  # A combination of unit rows that is this short is zero.
_HOLDS = 1e-9  # Rows that repeat each other must agree to this share of the size of x.
_CLEAR = 1e-3  # Down to this eigenvalue, the Gram matrix gives an orthonormal form to all digits.
_MOST_ENTRIES = 5e7  # Of the dense copy that a nearer dependence takes.
_FULL = 0.25  # Rows with more than this share of entries are the faster as an array.


def _one(constraint: Any, n: int) -> tuple[Any, Array]:
    if not all(hasattr(constraint, name) for name in ("A", "lb", "ub")):
        raise TypeError(f"constraints must be a LinearConstraint or a list, not {constraint!r}")
    name = "the matrix of constraints"
    C = (
        constraint.A
        if sp.issparse(constraint.A)
        else np.atleast_2d(checks.reals(constraint.A, name))
    )
    if sp.issparse(C):
        if (operator := from_matrix(C, name, light=True)).is_complex:
            raise ValueError(f"{name} must be real")
        C = operator.tocsr()
    if C.ndim != 2 or C.shape[1] != n:
        raise ValueError(f"{name} has shape {C.shape}, but A has {n} columns")
    sides = (
        checks.numeric(side, "a side of constraints") for side in (constraint.lb, constraint.ub)
    )
    lower, upper = (np.broadcast_to(side, C.shape[:1]) for side in sides)
    if np.isnan([lower, upper]).any():
        raise ValueError("a side of constraints is NaN")
    if (lower != upper).any():
        raise ValueError(
            f"row {np.argmax(lower != upper)} of constraints is an inequality, and only equalities "
            "are supported: give LinearConstraint(C, d, d), or use bounds"
        )
    return C, checks.reals(lower, "the sides of constraints")


def _orthonormal(C: Any) -> tuple[Any, Array | None, Array]:
    """Rows and a mix whose product Q is orthonormal; and the T for which that is TC."""
    values, vectors = np.linalg.eigh((C @ C.T).toarray() if sp.issparse(C) else C @ C.T)
    used = np.flatnonzero(abs(C).sum(0))
    if values[0] > _CLEAR * values[-1]:
        T = vectors * values**-0.5 @ vectors.T  # This root leaves rows apart that are.
    elif sp.issparse(C) and C.shape[0] * used.size > _MOST_ENTRIES:
        seen = values > values.size * EPS * values[-1]
        T = (vectors[:, seen] * values[seen] ** -0.5).T
    else:
        U, sizes, Q = np.linalg.svd(C[:, used].toarray() if sp.issparse(C) else C[:, used], False)
        rank = int(np.sum(sizes > _DEPENDENT * sizes[0]))
        places = np.tile(used, rank), used.size * np.arange(rank + 1)
        rows = sp.csr_array((Q[:rank].ravel(), *places), (rank, C.shape[1]))
        return (
            rows.toarray() if used.size > _FULL * C.shape[1] else rows,
            None,
            (U[:, :rank] / sizes[:rank]).T,
        )
    return (C, T, T) if sp.issparse(C) else (T @ C, None, T)


def read_constraints(
    given: Any, n: int, is_complex: bool, units: Array | None
) -> Equalities | None:
    """From SciPy's `LinearConstraint`, or a list of them. None if they ask for nothing."""
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not (parts := [_one(each, n) for each in listed]):
        return None
    matrices, d = [C for C, _ in parts], np.concatenate([d for _, d in parts])
    entries = sum(C.nnz if sp.issparse(C) else np.count_nonzero(C) for C in matrices)
    if entries > _FULL * d.size * n and not is_complex:
        C = np.vstack([C.toarray() if sp.issparse(C) else C for C in matrices])
        C = C if units is None else C / units
        largest = np.abs(C).max(1)
    else:
        C = sp.vstack([sp.csr_array(C) for C in matrices], format="csr")
        C, d = (sp.block_diag([C, C], "csr"), np.pad(d, (0, d.size))) if is_complex else (C, d)
        C = C if units is None else C @ sp.diags_array(1 / units).tocsr()
        largest = np.ravel(abs(C).max(axis=1).toarray()) if d.size else d
    if d[largest == 0].any():
        raise ValueError(
            "constraints contradict themselves: a row of zeros must give a d that is not"
        )
    if not (some := np.flatnonzero(largest)).size:
        return None
    C, d = sp.diags_array(1 / largest[some]) @ C[some], d[some] / largest[some]
    lengths = np.sqrt((C * C).sum(1))
    C, d = sp.diags_array(1 / lengths) @ C, d / lengths
    rows, mix, T = _orthonormal(C)
    arrays = (C.data, C.indices, C.indptr) if sp.issparse(C) else (np.ascontiguousarray(C),)
    key = b"".join(sha256(array.data).digest() for array in arrays)
    found = Equalities(rows, mix, T @ d, key)
    x = found.add(found.target, np.zeros(C.shape[1]))
    gaps = np.abs(C @ x - d)
    if gaps.max() > _HOLDS * np.linalg.norm(x):
        raise ValueError(f"constraints contradict each other: see row {some[np.argmax(gaps)]}")
    return found
