"""Seeded small problems with bounds and ℓ1, and their minimisers in exact arithmetic."""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np


class Fit(NamedTuple):
    """min ‖Ax − b‖² + lam·(‖Sx‖² + 2·Σw|x|), within the bounds."""

    A: np.ndarray
    b: np.ndarray
    S: np.ndarray
    w: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    lam: float


def draw(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(3, 40), rng.integers(1, 14)
    t = np.linspace(0, 1, m)[:, None]
    A = [
        rng.standard_normal((m, n)),
        t ** np.arange(n),
        np.exp(-t * np.geomspace(0.3, 30, n)),
        rng.random((m, n)) + 1e3,
    ][seed % 4]
    units = 10 ** rng.uniform(-6, 6, n) if rng.random() < 0.3 else np.ones(n)
    x = rng.standard_normal(n) * (rng.random(n) < 0.6)
    b = rng.normal(A @ (x if rng.random() < 0.5 else abs(x)), 10 ** rng.uniform(-9, 0))
    kind = rng.integers(4)
    S = [np.zeros((0, n)), np.eye(n), np.diff(np.eye(n), axis=0), np.zeros((0, n))][kind]
    w = (rng.random(n) < 0.9) * rng.uniform(0.5, 2, n) * (kind == 3)
    lower, upper = [(0, np.inf), (-0.5, 0.7), (-np.inf, np.inf), (0.1, 3)][
        rng.integers(2 + 2 * (kind == 3))
    ]
    lam = 10 ** rng.uniform(-10, 1) * (kind > 0)
    return Fit(A * units, b, S * units, w * units, lower / units, upper / units, lam)


def _solved(M, v):
    """By elimination. None if M is singular."""
    rows = [[*row, value] for row, value in zip(M, v, strict=True)]
    for i, pivot in enumerate(rows):
        if pivot[i] <= M[i][i] * Decimal("1e-45"):
            return None
        for row in rows:
            share = 0 if row is pivot else row[i] / pivot[i]
            row[:] = [p - share * q for p, q in zip(row, pivot, strict=True)]
    return [row[-1] / row[i] for i, row in enumerate(rows)]


def minimiser(fit, start):
    """By one pivot at a time, with 80 digits. None if it meets dependent columns."""
    with decimal.localcontext(prec=80):
        A, b, S, w, lower, upper, lam, x = (
            np.vectorize(Decimal, [object])(1.0 * np.array(v)) for v in (*fit, start)
        )
        G, c, w = A.T @ A + lam * (S.T @ S), A.T @ b, lam * w
        sign = np.sign(start).astype(int)
        free = (lower < x) & (x < upper) & ((x != 0) | (w == 0))
        for _ in range(500):
            pull = c - G @ x
            if (step := _solved(G[free][:, free], (pull - sign * w)[free])) is None:
                return None
            (d := 0 * x)[free] = step
            low = np.where((w > 0) & (sign > 0), np.maximum(lower, 0), lower)
            high = np.where((w > 0) & (sign < 0), np.minimum(upper, 0), upper)
            ends = np.where(d > 0, high, low)
            t, j = min((((ends[j] - x[j]) / d[j], j) for j in np.flatnonzero(d)), default=(1, 0))
            x = x + min(t, 1) * d
            if t < 1:
                x[j], free[j] = ends[j], False
                continue
            pull = c - G @ x
            up = np.where(x < upper, pull - np.where(x >= 0, w, -w), 0) * ~free
            down = np.where(x > lower, np.where(x > 0, w, -w) - pull, 0) * ~free
            if max(up[j := np.argmax(np.maximum(up, down))], down[j]) <= Decimal("1e-60"):
                return x.astype(float)
            free[j], sign[j] = True, 1 if (x[j] >= 0 if up[j] > down[j] else x[j] > 0) else -1
    return None
