"""Small problems with bounds and ℓ1, for many b.

Each is min ‖Ax − b‖² + λ(‖Lx‖² + 2Σwⱼ|xⱼ|) for lower ≤ x ≤ upper. The steps of `_active.py` are
taken with the Gram matrix, and checked with A itself. If that shows a loss of digits, they go on
with an orthogonal factorization.
"""

from typing import TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import bare, kernel, serial
from ..compiling._short import axpy, dot, short_loops
from ..compiling._split import bounds
from ..compiling._types import Floats
from ._active import Box, descend, distance, new_state, traces

Plan: TypeAlias = tuple[Floats, Floats, Floats, Floats]  # Aᵀ, Lᵀ, AᵀA and LᵀL.
ERROR, DISTANCE, MISFIT, PENALTY, GRADIENT, STEPS, TRACE, TRACE_OF_SQUARE = range(8)

_KEPT = 1e-8  # The Gram matrix has lost too many digits if it leaves a larger relative error.
_ATTEMPTS = 3  # One with the Gram matrix, one without, and one to mend the rounding of that.
_MOST_PARTS = 64


def plan_of(A: Floats, L: Floats) -> Plan:
    """The `plan` of `active_solve`, for a dense A (m × n) and L (p × n). L may have no rows."""
    if A.shape[1] != L.shape[1]:
        raise ValueError("A and L differ in their numbers of columns")
    fit, penalty = np.ascontiguousarray(A.T), np.ascontiguousarray(L.T)
    return fit, penalty, fit @ fit.T, penalty @ penalty.T


active_plan = serial(plan_of)


@bare
def _less_product(columns: Floats, x: Floats, r: Floats) -> float:
    """r −= Ax. Returns ‖r‖²."""
    short_loops()
    for j in range(x.size):
        if x[j]:
            axpy(-x[j], columns[j], r)
    return dot(r, r)


@bare
def _pull(plan: Plan, lam: float, x: Floats, r: Floats, pull: Floats) -> None:
    """pull = Aᵀr − λLᵀLx."""
    short_loops()
    for j in range(x.size):
        pull[j] = dot(plan[0][j], r)
    for j in range(x.size if plan[1].shape[1] else 0):
        if x[j]:
            axpy(-lam * x[j], plan[3][j], pull)


@bare
def _evaluate(plan: Plan, lam: float, b: Floats, x: Floats, r: Floats, pull: Floats) -> float:
    """r = b − Ax, and the pull. Returns ‖r‖²."""
    short_loops()
    for i in range(b.size):
        r[i] = b[i]
    misfit = _less_product(plan[0], x, r)
    _pull(plan, lam, x, r, pull)
    return misfit


@serial
def _unsquared(
    plan: Plan, G: Floats, box: Box, lam: float, b: Floats, x: Floats, pull: Floats, size: float
) -> tuple[float, float, int]:
    """The steps with [A; √λL]. Returns the two distances, and the count."""
    short_loops()
    (n, m), state = plan[0].shape, new_state(x.size)
    columns, Q = np.empty((n, m + plan[1].shape[1])), np.empty((n + 1, m + plan[1].shape[1]))
    for j in range(n):
        for i in range(columns.shape[1]):
            columns[j, i] = plan[0][j, i] if i < m else np.sqrt(lam) * plan[1][j, i - m]
    r, k, total = np.empty(columns.shape[1]), np.int64(0), 0
    for attempt in range(_ATTEMPTS):
        for i in range(r.size):
            r[i] = b[i] if i < m else 0.0
        _less_product(columns, x, r)
        if attempt < _ATTEMPTS - 1:
            k, steps = descend(G, columns, Q, box, state, x, pull, r, size)
            total += abs(steps)
            if steps < 0:
                return np.inf, np.inf, total
    plain, scaled = distance(G, columns, Q, box, state, k, x, pull, r, size)
    return plain, scaled, total


@bare
def _sizes(G: Floats, x: Floats) -> tuple[float, float]:
    """‖x‖, and the same with each entry times its column's length."""
    short_loops()
    plain = scaled = 0.0
    for j in range(x.size):
        plain += x[j] ** 2
        scaled += x[j] ** 2 * G[j, j]
    return np.sqrt(plain), np.sqrt(scaled)


@bare
def _ratio(part: float, whole: float) -> float:
    return part / whole if part else 0.0


@bare
def _report(
    plan: Plan, box: Box, w: Floats, x: Floats, pull: Floats, Lx: Floats, report: Floats
) -> None:
    """The penalty, and the shortest gradient that the kinks and bounds allow."""
    short_loops()
    penalty = gradient = 0.0
    for j in range(x.size):
        most = box[0][j] if x[j] >= 0 else -box[0][j]
        least = box[0][j] if x[j] > 0 else -box[0][j]
        up, down = (pull[j] - most) * (x[j] < box[2][j]), (least - pull[j]) * (x[j] > box[1][j])
        gradient += max(up, down, 0.0) ** 2
        penalty += 2 * w[j] * abs(x[j])
    Lx[:] = 0.0
    report[PENALTY], report[GRADIENT] = penalty + _less_product(plan[1], x, Lx), np.sqrt(gradient)


@serial
def _solve_some(plan: Plan, box: Box, B: Floats, lams: Floats, X: Floats, out: Floats) -> None:
    short_loops()
    (n, m), (w, lower, upper), lam = plan[0].shape, box, np.nan
    state, G, r, pull = new_state(n), np.empty((n, n)), np.empty(m), np.empty(n)
    own, none, Lx = (np.empty(n), lower, upper), np.empty((0, 0)), np.empty(plan[1].shape[1])
    S = np.empty((n, n) if out.shape[1] > TRACE else (0, 0))
    for row in range(len(B)):
        b, x, report = B[row], X[row], out[row]
        if lams[row] != lam:
            lam = lams[row]
            for i in range(n):
                own[0][i] = lam * w[i]
                for j in range(n):
                    G[i, j] = plan[2][i, j] + lam * plan[3][i, j]
        for j in range(n):
            x[j] = min(max(x[j], lower[j]), upper[j])
        size = np.sqrt(_evaluate(plan, lam, b, x, r, pull)) + _sizes(G, x)[1]
        if not (size < np.inf and 0 <= lam < np.inf):
            x[:], report[:] = np.nan, np.inf
            continue
        k, steps = descend(G, none, none, own, state, x, pull, r, size)
        report[MISFIT], sizes = _evaluate(plan, lam, b, x, r, pull), _sizes(G, x)
        size = np.sqrt(report[MISFIT]) + sizes[1]
        plain, scaled = distance(G, none, none, own, state, k, x, pull, r, size)
        if len(S):
            report[TRACE], report[TRACE_OF_SQUARE] = traces(plan[3], lam, state, k, S)
        if steps < 0 or not (plain <= _KEPT * sizes[0] and scaled <= _KEPT * sizes[1]):
            plain, scaled, more = _unsquared(plan, G, own, lam, b, x, pull, size)
            report[MISFIT], sizes = _evaluate(plan, lam, b, x, r, pull), _sizes(G, x)
            steps = abs(steps) + more
        report[ERROR] = max(_ratio(plain, sizes[0]), _ratio(scaled, sizes[1]))
        report[DISTANCE], report[STEPS] = plain, steps
        _report(plan, own, w, x, pull, Lx, report)


@serial
def _check(plan: Plan, box: Box, B: Floats, lams: Floats, X: Floats, out: Floats) -> None:
    (n, m), count = plan[0].shape, len(B)
    if not (box[0].size == box[1].size == box[2].size == n):
        raise ValueError("w, lower and upper need an entry for each column of A")
    if B.shape[1] != m or X.shape != (count, n) or lams.size != count or len(out) != count:
        raise ValueError("B, lams, X and out must be (count, m), (count,), (count, n), (count, 6)")
    if out.shape[1] != TRACE and out.shape[1] != TRACE_OF_SQUARE + 1:
        raise ValueError("out must have 6 columns, or 8")


@kernel
def active_solve(
    plan: Plan, w: Floats, lower: Floats, upper: Floats, B: Floats, lams: Floats, X: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """For each row b of B, minimise ‖Ax − b‖² + λ(‖Lx‖² + 2·Σ wᵢ·abs(xᵢ)) within the bounds.

    w, `lower` and `upper` have length n. B is (k, m), and `lams` has k entries. X is (k, n): it
    holds the starting points, and receives the minimisers.

    `out` is (k, 6). Each row gets the relative error of x; its distance from the minimiser; ‖Ax −
    b‖²; the penalty; the gradient's norm; and the steps. Two more columns get trace(H) and
    trace(H²), where H maps a change of b to that of Ax. A b that is not finite gets NaN, with an
    infinite error.
    """
    _check(plan, (w, lower, upper), B, lams, X, out)
    parts, (first, second, third, fourth) = min(len(B), _MOST_PARTS), plan
    for part in prange(parts):
        lo, hi = bounds(len(B), parts, part)
        mine = first, second, third, fourth
        _solve_some(mine, (w, lower, upper), B[lo:hi], lams[lo:hi], X[lo:hi], out[lo:hi])
