"""Seeded problems with kinks and inequalities, and their minimisers by CVXPY and Clarabel."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial import Delaunay

from sgks_fast import Convolution, Gradient, Groups, IsotropicTV, Lp, Poisson, problems

_DIGITS = 1e-9


class Case(NamedTuple):
    arguments: dict  # Of `solve`.
    A: object  # As a matrix, without the weights.
    L: object
    labels: object  # Of L's rows, if they are in groups.
    label: str


def pixel_labels(shape, across=None):
    """For the rows of a `Gradient`: the pixel that each difference starts from."""
    pixels = np.arange(np.prod(shape)).reshape(shape)
    if across is not None:
        pixels = np.broadcast_to(pixels.take([0], across), shape)
    axes = reversed(range(len(shape)))
    return np.concatenate([np.delete(pixels, -1, axis).ravel() for axis in axes])


def _scene(places, rng):
    waves = np.sin(places @ rng.normal(0, 6, (places.shape[1], 2)) + rng.random(2)).sum(1)
    block = (np.abs(places - rng.uniform(0.3, 0.7, places.shape[1])) < 0.2).all(1)
    return rng.random() * np.maximum(waves, 0) + block


def _on_a_grid(shape, rng):
    places, n = np.indices(shape).reshape(len(shape), -1).T / shape, np.prod(shape)
    kind = rng.choice(["samples", "gaps", "blur", "CT" if len(shape) == 2 else "kernel"])
    A = matrix = sp.eye_array(n, format="csr")
    if kind == "gaps":
        A = matrix = A[
            (norm(places - rng.random(len(shape)), axis=1) > 0.15) & (rng.random(n) < 0.7)
        ]
    elif kind == "blur":
        psf = np.exp(-(norm(np.indices((5,) * len(shape)) - 2, axis=0) ** 2) / rng.uniform(1, 4))
        matrix = (A := Convolution(psf / psf.sum(), shape)).tocsr()
    elif kind == "CT":
        A = matrix = problems.parallel_beam(shape[0], np.linspace(0, 170, rng.integers(6, 20)))
    elif kind == "kernel":
        A = matrix = np.exp(-np.abs(rng.random((60, 1)) - places.T) / rng.uniform(0.02, 0.3))
    return kind, A, matrix, places


def _geometry(rng, size):
    """A name, A as it is given and as a matrix, L, and the true x."""
    kind = rng.choice(["curve", "curve", "image", "image", "mesh", "regression"])
    if kind == "regression":
        n = rng.integers(20, size // 3)
        A = rng.standard_normal((rng.integers(n // 3, min(2 * n, 300)), n)) + rng.random()
        return (
            kind,
            A,
            A,
            None,
            np.abs(rng.standard_normal(n)) * (rng.random(n) < 0.2) + np.eye(1, n)[0],
        )
    if kind == "mesh":
        places = rng.random((rng.integers(size // 4, size), 2))
        starts, others = Delaunay(places).vertex_neighbor_vertices
        links = sp.triu(sp.csr_array((np.ones(others.size), others, starts)), format="coo")
        unit = sp.eye_array(len(places), format="csr")
        L = sp.diags_array(10 ** rng.uniform(-1, 1, links.nnz)) @ (
            unit[links.row] - unit[links.col]
        )
        A = unit[rng.random(len(places)) < 0.4]
        if rng.random() < 0.5:
            A = (np.sum((rng.random((50, 1, 2)) - places) ** 2, axis=2) + 0.01) ** -1.5
        return kind, A, A, sp.csr_array(L), _scene(places, rng)
    side = rng.integers(size**0.5 / 2, size**0.5)
    shape = (rng.integers(size // 8, size),) if kind == "curve" else (side, side)
    how, A, matrix, places = _on_a_grid(shape, rng)
    L = Gradient(shape, order=rng.choice([1, 2]) if kind == "curve" else 1)
    return f"{kind} of order {L.order}, {how}", A, matrix, L, _scene(places, rng)


def _constraints(kind, truth, rng):
    n = truth.size
    if kind == "monotone":
        return LinearConstraint(Gradient(n).tocsr(), 0, np.inf)
    if kind == "convex":
        return LinearConstraint(Gradient(n, order=2).tocsr(), 0, np.inf)
    if kind == "slopes":
        return LinearConstraint(Gradient(n).tocsr(), -truth.std() / 20, truth.std() / 10)
    if kind == "total":
        return LinearConstraint(np.ones((1, n)), *[truth.sum()] * 2)
    C = 1.0 * (rng.random((5, n)) < 0.5)
    return LinearConstraint(C, 0.7 * C @ truth, 0.9 * C @ truth + truth.std())


def case(seed, size=1200):
    """λ is within three decades of the value at which both terms weigh about the same."""
    rng = np.random.default_rng(seed)
    name, A, matrix, L, truth = _geometry(rng, size)
    D, truth = (
        sp.eye_array(truth.size).tocsr() if L is None else L.tocsr(),
        truth * 10 ** rng.uniform(-3, 3),
    )
    clean, terms, labels = matrix @ truth, {}, None
    noise = 10 ** rng.uniform(-2.5, -1) * clean.std()
    b, probe = rng.normal(clean, noise), rng.standard_normal(truth.size)
    weights = 10 ** rng.uniform(-1.5, 1.5, b.size) if rng.random() < 0.3 else np.ones(b.size)
    lam, curvature = 10 ** (decade := rng.uniform(-3, 3)), 1.0
    fit = rng.choice(["squares"] * 5 + ["l1", "l1", "counts"])
    if fit == "l1":
        b += 30 * noise * (rng.random(b.size) < 0.05)
        terms["fidelity"], curvature = Lp(1), 1 / (noise * weights.mean())
    elif fit == "counts" and name != "regression":
        truth, weights = truth * 5 / clean.mean(), np.ones(b.size)
        b, curvature = rng.poisson(clean.clip(0) * 5 / clean.mean()) * 1.0, 0.2
        terms |= {"fidelity": Poisson(), "bounds": (rng.choice([0, -np.inf]), np.inf)}
    lam *= curvature * (norm(weights * (matrix @ probe)) / norm(D @ probe)) ** 2
    penalty = rng.choice(["l1", "l1", "groups", "squares"])
    if penalty != "squares":
        terms["penalty"], lam = Lp(1), lam * 0.01 * truth.std()
    if penalty == "groups" and name.startswith("image"):
        terms["penalty"], labels = IsotropicTV(), pixel_labels(L.grid)
    elif penalty == "groups":
        labels = np.cumsum(rng.random(D.shape[0]) < 0.3)
        terms["penalty"] = Groups(labels)
    if rng.random() < 0.3:
        terms["bounds"] = 0.0, rng.choice([np.inf, 1.001 * truth.max()])
    kinds = ["total", "sums"] + ["monotone", "convex", "slopes"] * name.startswith("curve")
    if not terms.get("penalty", fit == "l1") or rng.random() < 0.2:
        kinds = kinds if terms.get("penalty", fit == "l1") else kinds[1:]
        terms["constraints"] = _constraints(kind := rng.choice(kinds), truth, rng)
        name += f", {kind}"
    operator = rng.random() < 0.25
    arguments = {
        "A": aslinearoperator(matrix) if operator else A,
        "b": b,
        "L": L,
        "lam": float(lam),
    }
    arguments |= terms | {"weights": weights if np.ptp(weights) else None}
    words = [name, f"n = {truth.size}", fit, penalty, f"λ 1e{decade:.0f}"]
    words += (
        ["operator"] * operator + ["uneven"] * bool(np.ptp(weights)) + ["box"] * ("bounds" in terms)
    )
    return Case(arguments, matrix, D, labels, f"{seed}: {', '.join(words)}")


def _objective(cp, case, x, unit):
    """For unit·x."""
    given, labels = case.arguments, case.labels
    b, weights, fit = given["b"], given.get("weights"), given.get("fidelity")
    image, Lx, limits = case.A @ x * unit, case.L @ x, []
    residual = image - b if weights is None else cp.multiply(weights, image - b)
    if isinstance(fit, Poisson):
        value, limits = 2 * cp.sum(image) - 2 * b[b > 0] @ cp.log(image[b > 0]), [image >= 0]
    else:
        value = cp.sum_squares(residual) if fit is None else 2 * cp.norm1(residual)
    if given.get("penalty") is None:
        penalty = unit**2 * cp.sum_squares(Lx)
    elif labels is None:
        penalty = 2 * unit * cp.norm1(Lx)
    else:
        order, penalty = np.argsort(labels, kind="stable"), 0
        _, starts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
        for size in np.unique(sizes):
            rows = order[starts[sizes == size] + np.arange(size)[:, None]]
            penalty += (
                2 * unit * cp.sum(cp.norm(cp.vstack([case.L[each] @ x for each in rows]), axis=0))
            )
    boxes = [(x, *given.get("bounds", (-np.inf, np.inf)))]
    if asked := given.get("constraints"):
        boxes.append((asked.A @ x, asked.lb, asked.ub))
    for t, low, high in boxes:
        if np.all(low == high):
            limits.append(t == low / unit)
        else:
            limits += [t >= low / unit] if np.isfinite(low).all() else []
            limits += [t <= high / unit] if np.isfinite(high).all() else []
    return value + given["lam"] * penalty, limits


def _solved(cp, objective, limits):
    digits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
    problem = cp.Problem(cp.Minimize(objective), limits)
    with warnings.catch_warnings(action="ignore"):  # That it has not reached all of those digits.
        problem.solve(solver="CLARABEL", **digits)
    return problem.value


def distance(case, result):
    """From result.x to the nearest minimiser, over ‖x‖; or NaN if Clarabel finds none to compare.

    An x that is as feasible and as low as Clarabel's own, to nine digits, is a minimiser too.
    """
    import cvxpy as cp

    unit, x = np.sqrt(np.mean(result.x**2)) or 1.0, cp.Variable(result.x.size)
    value, limits = _objective(cp, case, x, unit)
    value, ours, found = value / (result.objective / x.size or 1.0), result.x / unit, []

    def is_feasible():
        return all(np.max(limit.violation()) < _DIGITS for limit in limits)

    for pull in 0, 1e-6:  # A faint pull picks the nearest of many minimisers.
        try:
            _solved(cp, value + pull * cp.sum_squares(x - ours), limits)
        except cp.SolverError:
            break
        if x.value is None or not is_feasible():
            break
        found.append(norm(x.value - ours) / x.size**0.5)
        theirs, x.value = value.value, ours
        if found[-1] <= result.error:
            break
        if is_feasible() and value.value <= theirs + _DIGITS * x.size:
            return 0.0
    return min(found, default=np.nan)
