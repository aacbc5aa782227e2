"""Seeded random problems with an independent answer."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sgks_fast import Gradient


class Trial(NamedTuple):
    A: object
    b: np.ndarray
    L: object
    lam: float
    answer: np.ndarray
    label: str


def _orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


def _spectrum(rng, size):
    kind = rng.choice(["flat", "falling", "cluster"])
    if kind == "cluster":  # A few small values, which the gradient does not show for a long time.
        return kind, np.where(np.arange(size) < 0.9 * size, 1, 10 ** -rng.uniform(2, 5))
    return kind, np.logspace(0, -1 if kind == "flat" else -rng.uniform(2, 5), size)


def _regularizer(rng, n):
    kind = rng.choice(["identity", "first", "second", "second as CSR", "random", "partial"])
    if kind == "identity":
        return kind, None, np.eye(n)
    if kind in ("first", "second", "second as CSR"):
        order = 1 + (kind != "first")
        matrix = np.diff(np.eye(n), order, axis=0)
        return kind, sp.csr_array(matrix) if "CSR" in kind else Gradient(n, order=order), matrix
    matrix = rng.standard_normal((n - 2, n)) / n**0.5 if kind == "random" else np.eye(n)[3:]
    return kind, matrix, matrix


def _answer(A, b, L, lam, null):
    """Householder QR with sorted rows and pivoted columns, which no scaling of either harms."""
    if lam:
        null = null @ scipy.linalg.null_space(L @ null, 1e-9) if np.abs(L @ null).any() else null
    stack, data = np.vstack([A, lam**0.5 * L]), np.pad(b, (0, len(L)))
    order = np.argsort(-np.abs(stack).max(1))
    Q, R, pivots = scipy.linalg.qr(stack[order], mode="economic", pivoting=True)
    rank, x = A.shape[1] - null.shape[1], np.zeros(A.shape[1])
    x[pivots[:rank]] = scipy.linalg.solve_triangular(R[:rank, :rank], Q[:, :rank].T @ data[order])
    null = np.linalg.qr(null)[0]
    return x - null @ (null.T @ x)


def trial(seed, largest=120):
    """Columns up to ten decades apart, any rank, λ from 0 to huge, as a matrix or an operator."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(max(largest // 10, 6), largest))
    m = int(n * rng.uniform(0.5, 3))
    rank = int(min(m, n) * rng.choice([1, 1, 0.7]))
    (spectrum, values), V = _spectrum(rng, rank), _orthonormal(rng, n, n)
    scaling = rng.choice(["none", "none", "one", "all"])
    decades = {"none": 0, "one": np.eye(n)[0], "all": rng.random(n) - 0.5}[scaling]
    # With a null space and wide units together, rounding A alone moves the minimiser.
    units = np.ones(n) * 10.0 ** (decades * rng.uniform(2, 10 if rank == n else 4))
    A = _orthonormal(rng, m, rank) * values @ V[:, :rank].T * units
    x = rng.standard_normal(n) / rng.choice([units, np.ones(n)])
    b = A @ x + rng.choice([0, 1e-3, 0.1]) * rng.standard_normal(m)
    regularizer, L, matrix = _regularizer(rng, n)
    lam = float(rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-9, 14))
    answer = _answer(A, b, matrix, lam, V[:, rank:] / units[:, None])
    form = rng.choice(["dense", "sparse", "operator"])
    label = (
        f"{m}×{n} {form}, rank {rank}, {spectrum}, units {scaling}, L {regularizer}, λ {lam:.0e}"
    )
    if form == "operator":
        return Trial(
            SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=A.T.dot), b, L, lam, answer, label
        )
    return Trial(sp.csr_array(A) if form == "sparse" else A, b, L, lam, answer, label)
