"""Seeded problems of every kind, and their minimisers by SciPy's factorizations.

Their terms are smooth. The race `exact-terms` has those with a kink.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.linalg import norm
from scipy.spatial import Delaunay

from sgks_fast import Convolution, Gradient, Lp, problems

from ..benchmarks.mesh_problems import mesh_differences

# The reference factorizes these densely or with much fill, so they stay near the least size.
_COSTLY = {"CT": 1.3, "volume": 2.0}
_FEW_ROWS = 400


class Varied(NamedTuple):
    arguments: dict  # Of `solve`.
    A: object  # As a matrix, with the weights in it.
    b: np.ndarray
    L: object
    kind: str
    objective: str
    label: str


def _scene(places, rng):
    """Waves and a block with sharp edges, on a floor of zero."""
    waves = np.sin(places @ rng.normal(0, 7, (places.shape[1], 3)) + rng.random(3)).sum(1)
    block = (np.abs(places - rng.uniform(0.3, 0.7, places.shape[1])) < 0.15).all(1)
    return np.maximum(waves, 0) + block


def _seen(places, rng):
    """Which places have data: those outside some holes, or a scattered few."""
    if rng.random() < 0.3:
        return rng.random(len(places)) < 10 ** rng.uniform(-1.5, -0.3)
    centres = rng.random((rng.integers(1, 4), 1, places.shape[1]))
    return (norm(places - centres, axis=2) > rng.uniform(0.08, 0.25)).all(0)


def _on_a_grid(kind, n, rng):
    """A as it is given and as a matrix, L likewise, and the places of the unknowns and the data."""
    side = round(n ** (1 / 3 if kind == "volume" else 1 / 2))
    shape = {"volume": (side + 1,) * 3, "CT": (side + 1,) * 2}.get(kind, (side - 5, side + 7))
    places = where = np.indices(shape).reshape(len(shape), -1).T / shape
    if kind == "CT":
        views = np.linspace(0, rng.choice([120, 180]), rng.integers(15, 70), endpoint=False)
        A = matrix = problems.parallel_beam(shape[0], views)
        where = np.c_[np.linspace(0, 1, A.shape[0]), np.zeros(A.shape[0])]
    elif kind == "holes":
        A = matrix = sp.eye_array(len(places), format="csr")[seen := _seen(places, rng)]
        where = places[seen]
    else:
        width = 3 if kind == "volume" else rng.choice([3, 5])
        radii = norm(np.indices((width,) * len(shape)) - width // 2, axis=0)
        psf = np.exp(-((radii / rng.uniform(0.7, 2)) ** 2)) * rng.uniform(0.7, 1, radii.shape)
        A = Convolution(psf / psf.sum(), shape)
        matrix = A.tocsr()
    order = rng.choice([1, 1, 2] if kind == "holes" else [0, 1, 1, 2])
    L = Gradient(shape, order=order) if order else None
    return A, matrix, L, L.tocsr() if order else sp.eye_array(len(places)).tocsr(), places, where


def _on_a_mesh(kind, n, rng):
    places = rng.random((n, 2)) ** rng.uniform(1, 1.5)
    L = mesh_differences(Delaunay(places).simplices)
    L = sp.diags_array(10 ** (rng.choice([0, 1, 2]) * rng.uniform(-0.5, 0.5, L.shape[0]))) @ L
    if kind == "kernel":
        where = rng.random((rng.integers(100, _FEW_ROWS), 2))
        squares = np.sum((where[:, None] - places) ** 2, axis=2) + rng.uniform(0.02, 0.2) ** 2
        A = squares**-1.5
    else:
        seen = _seen(places, rng)
        means = (abs(L.T) @ abs(L)).astype(bool) if rng.random() < 0.5 else sp.eye_array(n)
        A, where = sp.csr_array(means, dtype=float)[seen], places[seen]
    return A, A, sp.csr_array(L), sp.csr_array(L), places, where


def _weights(where, rng):
    """Across up to 8 decades, from datum to datum or slowly over the domain."""
    decades, kind = rng.uniform(0, 8), rng.choice(["even", "even", "random", "smooth"])
    if kind == "even":
        return None, kind
    slow = np.sin(where @ rng.normal(0, 4, where.shape[1])) / 2
    exponents = rng.uniform(-0.5, 0.5, len(where)) if kind == "random" else slow
    return 10 ** (decades * exponents), f"{kind} over {decades:.0f} decades"


def varied(seed, least=5000, most=50_000):
    """λ is within six decades of the value at which both terms weigh the same."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["blur", "blur", "holes", "CT", "volume", "kernel", "mesh", "mesh"])
    n = round(least * _COSTLY.get(kind, most / least) ** rng.random())
    make = _on_a_mesh if kind in ("kernel", "mesh") else _on_a_grid
    A, matrix, L, differences, places, where = make(kind, n, rng)
    truth = 10 ** rng.uniform(-3, 3) * _scene(places, rng)
    clean, (weights, uneven) = matrix @ truth, _weights(where, rng)
    b = rng.normal(clean, 10 ** rng.uniform(-3, -1) * clean.std())
    rows = np.ones(b.size) if weights is None else weights
    weighted, probe = sp.diags_array(rows) @ matrix, rng.standard_normal(truth.size)
    lam = (norm(weighted @ probe) / norm(differences @ probe)) ** 2 * 10 ** (
        decade := rng.uniform(-6, 6)
    )
    objective = rng.choice(["squares"] * 5 + ["bounds"] * 2 + ["Lp penalty"] * 2 + ["Lp fit"])
    terms, p = {}, float(rng.choice([1, 1, 1.5]))
    if objective == "bounds" or (objective != "squares" and rng.random() < 0.25):
        terms["bounds"] = (0.0, rng.choice([np.inf, 0.7 * truth.max()]))
    if objective == "Lp penalty":
        terms["penalty"], lam = (
            Lp(p, 0.01 * truth.std() if p == 1 else None),
            lam * (0.1 * truth.std()) ** (2 - p),
        )
    if objective == "Lp fit":
        terms["fidelity"] = Lp(p, 0.01 * (rows * clean).std() if p == 1 else None)
        lam = lam / (0.1 * (rows * clean).std()) ** (2 - p)
    operator = rng.random() < 0.4
    given = sla.aslinearoperator(matrix) if operator else A
    label = (
        f"{seed}: {kind}{' as an operator' * operator}, n = {truth.size}, L of order "
        f"{getattr(L, 'order', 0 if L is None else 1)}, weights {uneven}, λ 1e{decade:.0f}, "
        + " ".join(f"{name}={getattr(term, 'p', 'box')}" for name, term in terms.items())
    )
    arguments = {"A": given, "b": b, "L": L, "lam": float(lam), "weights": weights, **terms}
    return Varied(arguments, weighted, rows * b, differences, kind, objective, label)


def _term(t, given):
    """The value, and half of the slope and of the curvature."""
    if given is None:
        return t @ t, t, np.ones(t.size)
    p, squares = given.p, t**2 + given.eps**2
    curvature = squares ** (p / 2 - 2) * (given.eps**2 + (p - 1) * t**2)
    return 2 / p * np.sum(squares ** (p / 2)), t * squares ** (p / 2 - 1), curvature


def _lu(matrix):
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return sla.splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", **options).solve


def _inverse(B, S):
    """Of BᵀB + S."""
    if sp.issparse(B):
        if B.nnz < 30 * B.shape[0]:
            return _lu(B.T @ B + S)
        factor = scipy.linalg.cho_factor((B.T @ B + S).toarray(), overwrite_a=True)
        return lambda v: scipy.linalg.cho_solve(factor, v)
    smooth = _lu(S + 1e-7 * sp.diags_array(S.diagonal()))
    images = smooth(B.T)
    small = scipy.linalg.lu_factor(np.eye(len(B)) + B @ images)
    shape = S.shape
    near = sla.LinearOperator(
        shape, lambda v: smooth(v) - images @ scipy.linalg.lu_solve(small, v @ images)
    )
    whole = sla.LinearOperator(shape, lambda v: (B @ v) @ B + S @ v)
    return lambda v: sla.gmres(whole, v, M=near, rtol=1e-9, restart=40, maxiter=2)[0]


def minimiser(case, result, size, steps=40):
    """By projected Newton steps from the result's x, until one is below 1e-6·size; else None."""
    A, L, lam, x = case.A, case.L, result.lam, result.x
    lower, upper = case.arguments.get("bounds", (-np.inf, np.inf))

    def at(x):
        fit, penalty = _term(A @ x - case.b, result.fidelity), _term(L @ x, result.penalty)
        return fit[0] + lam * penalty[0], A.T @ fit[1] + lam * L.T @ penalty[1], fit[2], penalty[2]

    inverse = None
    for _ in range(steps):
        value, gradient, fit, penalty = at(x)
        free = np.flatnonzero(~((x == lower) & (gradient > 0) | (x == upper) & (gradient < 0)))
        if not free.size:
            return x
        if inverse is None or case.objective != "squares":
            B, D = (sp.diags_array(w**0.5) @ C[:, free] for w, C in ((fit, A), (penalty, L)))
            inverse = _inverse(B, lam * D.T @ D)
        step = np.zeros(x.size)
        step[free] = -inverse(gradient[free])
        trials = (np.clip(x + step / 2**k, lower, upper) for k in range(40))
        x = next((v for v in trials if at(v)[0] <= value * (1 + 1e-13)), x)
        if norm(step) <= max(1e-6 * size, 1e-13 * norm(x)):
            return x
    return None
