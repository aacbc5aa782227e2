"""`reference` and `constraints`, against dense KKT systems and SciPy's constrained solvers."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, minimize, nnls
from scipy.sparse.linalg import aslinearoperator, splu

from reference import PROMISE, difference_matrix, distance, ill_posed, minimiser, smoothed_norm
from sgks_fast import (
    SGKS,
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    Poisson,
    Solver,
    problems,
    solve,
    solve_path,
)

GENERAL = ["sgks", "cg", "gks", SGKS("srtt"), SGKS(refine=1)]


def equal(C, d):
    return LinearConstraint(C, d, d)


def kkt(A, b, L, lam, C, d, reference=0.0):
    """By the null-space method."""
    steps, start = scipy.linalg.null_space(C), np.linalg.lstsq(C, d)[0]
    rows, side = np.vstack([A, lam**0.5 * L]), np.r_[b, lam**0.5 * L @ (reference + 0 * start)]
    return start + steps @ np.linalg.lstsq(rows @ steps, side - rows @ start)[0]


def holds(C, d, x):
    return (np.abs(C @ x - d) <= 1e-9 * np.sqrt((C * C).sum(1)) * norm(x)).all()


def drawn(seed):
    """A problem whose rows are dense, pins or sums. A truth within (0, 2) meets them."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(8, 60), rng.integers(1, 6)
    A = ill_posed(int(n * rng.uniform(0.5, 2)), n, seed, rng.uniform(0, 4))[0]
    truth = np.clip(1 + 1.5 * np.sin(np.linspace(0, rng.uniform(3, 12), n)), 0, 2)
    kinds = (
        rng.standard_normal((k, n)),
        np.eye(n)[rng.choice(n, k, False)],
        rng.random((k, n)) < 0.5,
    )
    C, L = 1.0 * kinds[seed % 3], difference_matrix((n,), order=rng.integers(3)).toarray()
    b = A @ truth + 0.01 * rng.standard_normal(len(A))
    return A, b, L, 10 ** rng.uniform(-6, 1), C, C @ truth, rng.normal(truth, 0.3)


@pytest.mark.parametrize("method", [*GENERAL, "hybrid-lsqr"], ids=str)
def test_a_reference(rng, method):
    (A, b), reference, seen = ill_posed(25, 40), rng.standard_normal(40), []
    L = None if method == "hybrid-lsqr" else Gradient(40)
    options = {"method": method, "reference": reference, "x_true": np.ones(40)}
    result = solve(A, b, L, 0.01, callback=seen.append, **options)
    answer = reference + minimiser(A, b - A @ reference, L and L.tocsr(), 0.01)
    assert result.converged and distance(result.x, answer) < PROMISE
    assert np.array_equal(seen[-1].x, result.x)
    assert result.history.rre[-1] == pytest.approx(distance(result.x, np.ones(40)))


def test_a_run_starts_at_the_reference_and_meets_bounds_exactly(rng):
    (A, b), reference = ill_posed(25, 40), rng.uniform(0.1, 0.7, 40)
    problem, options = (A, b, Gradient(40), 1e-3), {"reference": reference}
    assert np.array_equal(solve(*problem, maxiter=0, **options).x, reference)
    x = solve(*problem, bounds=(0.1, 0.7), **options).x
    assert (x.min(), x.max()) == (0.1, 0.7)


@pytest.mark.parametrize("lam", ["auto", "gcv", "lcurve", "discrepancy"])
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # Plain GCV has rival minima.
def test_a_rule_sees_only_the_distance_from_the_reference(search, lam):
    p = problems.phillips(90)
    reference = 0.8 * p.x_true + 0.1
    rule = Discrepancy(p.noise_norm) if lam == "discrepancy" else lam
    shifted = solve(p.A, p.b - p.A @ reference, p.L, rule)
    result = solve(p.A, p.b, p.L, rule, reference=reference)
    assert result.lam == pytest.approx(shifted.lam, rel=0.03)
    assert distance(result.x, shifted.x + reference) < PROMISE


@pytest.mark.parametrize("method", GENERAL, ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_against_a_dense_kkt_system(search, seed, method):
    A, b, L, lam, C, d, reference = drawn(seed)
    given = sp.csr_array(C) if seed % 2 else C
    result = solve(A, b, L, lam, method=method, constraints=equal(given, d), reference=reference)
    assert result.converged and holds(C, d, result.x)
    assert distance(result.x, kkt(A, b, L, lam, C, d, reference)) < PROMISE


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["squares", "penalty", "fit", "counts"])
@pytest.mark.parametrize("bounds", [None, (0, 2)], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_against_slsqp(search, seed, bounds, terms):
    A, b, L, lam, C, d, reference = drawn(seed)
    lam, options = max(lam, 1e-3), {"bounds": bounds, "reference": reference}
    if terms == "counts":
        A, options["bounds"] = np.abs(A), bounds or (0, None)
        b = np.rint(1 + A @ np.abs(reference))
    options |= {"penalty": Lp(1, 0.05)} if terms == "penalty" else {}
    options |= {"fit": {"fidelity": Lp(1, 0.05)}, "counts": {"fidelity": Poisson(1.0)}}.get(
        terms, {}
    )
    result = solve(A, b, L, lam, constraints=equal(C, d), **options)
    penalty = smoothed_norm(L, *((1, 0.05) if terms == "penalty" else ()))
    fit = smoothed_norm(np.eye(len(b)), *((1, 0.05) if terms == "fit" else ()))

    def objective(x):
        (value, slope), (more, pull) = fit(A @ x - b), penalty(x - reference)
        if terms == "counts":
            mean = A @ x + 1
            value, slope = 2 * np.sum(mean - b * np.log(mean)), 2 - 2 * b / mean
        return value + lam * more, A.T @ slope + lam * pull

    box = options["bounds"] and [options["bounds"]] * len(reference)
    settings = {"method": "SLSQP", "options": {"ftol": 1e-15, "maxiter": 2000}, "jac": True}
    answer = minimize(objective, result.x, bounds=box, constraints=equal(C, d), **settings).x
    assert result.converged and holds(C, d, result.x) and distance(result.x, answer) < PROMISE
    assert not box or result.x.min() >= 0


@pytest.mark.parametrize("n", [6, 40, 150])
@pytest.mark.parametrize("seed", range(4))
def test_shares_that_add_up_to_one(seed, n):
    rng = np.random.default_rng(seed)
    A = rng.random((60, n))
    b = A @ rng.dirichlet(np.full(n, 0.2)) + 0.02 * rng.standard_normal(60)
    result = solve(A, b, lam=0, bounds=(0, None), constraints=equal(np.ones(n), 1))
    answer = nnls(np.r_[A, np.full((1, n), 1e5)], np.r_[b, 1e5])[0]
    assert result.converged and distance(result.x, answer) < PROMISE
    assert result.x.min() >= 0 and result.x.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_repeated_rows_in_any_units(form):
    A, b, L, lam, C, d, _ = drawn(3)
    units = np.r_[10.0 ** np.linspace(-150, 120, 2 * len(C)), 1]
    rows, sides = units[:, None] * np.r_[C, C, 0 * C[:1]], units * np.r_[d, d, 0]
    result = solve(A, b, L, lam, constraints=[equal(form(rows), sides), equal(C.sum(0), d.sum())])
    assert result.converged and distance(result.x, kkt(A, b, L, lam, C, d)) < 1e-6


def test_moments_that_are_nearly_dependent():
    (A, b), t = ill_posed(50, 60), np.linspace(0, 1, 60)
    C = t ** np.arange(10)[:, None]
    result = solve(A, b, None, 1e-3, constraints=equal(C, d := C @ np.sin(4 * t)))
    assert holds(C, d, result.x) and distance(result.x, kkt(A, b, np.eye(60), 1e-3, C, d)) < 1e-5


@pytest.mark.parametrize("lam", [0.1, "auto"])
def test_constraints_that_leave_nothing_free(rng, lam):
    (A, b), x = ill_posed(9, 4), rng.random(4)
    result = solve(A, b, None, lam, constraints=equal(C := rng.random((4, 4)), C @ x))
    assert result.converged and result.x == pytest.approx(x)


@pytest.mark.parametrize("bounds", [None, (-50, None)], ids=str)
def test_what_only_a_constraint_sees(search, rng, bounds):
    """A constant, which differences miss; and an unknown that neither term has."""
    A = np.pad(np.diff(np.eye(30), axis=0)[rng.integers(29, size=50)], ((0, 0), (0, 1)))
    L, b = np.pad(np.diff(np.eye(30), axis=0), ((0, 0), (0, 1))), rng.standard_normal(50)
    C, d = np.array([np.r_[np.ones(30), 0], np.eye(31)[30] - np.eye(31)[3]]), np.array([60.0, 1])
    result = solve(A, b, L, 0.1, constraints=equal(C, d), bounds=bounds)
    assert result.converged and distance(result.x, kkt(A, b, L, 0.1, C, d)) < PROMISE


def test_no_data_but_a_constraint():
    A, L, C = np.eye(20), difference_matrix((20,)).toarray(), np.eye(20)[[4]]
    result = solve(A, np.zeros(20), L, 3.0, constraints=equal(C, 2))
    assert result.converged and distance(result.x, kkt(A, np.zeros(20), L, 3.0, C, [2])) < 1e-6


def test_complex_data(rng):
    A, b, L, lam, C, d, reference = drawn(0)
    result = solve(A, b + 1j * b[::-1], L, lam, constraints=equal(C, d), reference=1j * reference)
    answer = kkt(A, b, L, lam, C, d) + 1j * kkt(A, b[::-1], L, lam, C, 0 * d, reference)
    assert result.converged and distance(result.x, answer) < PROMISE


@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # Plain GCV has rival minima.
def test_gcv_counts_the_freedom_that_they_take(search, rng):
    p, C = problems.phillips(60, noise=0.02), rng.standard_normal((30, 60))
    L, d, steps = p.L.tocsr().toarray(), C @ p.x_true, scipy.linalg.null_space(C)

    def gcv(lam):
        Q = np.linalg.qr(np.vstack([p.A, lam**0.5 * L]) @ steps)[0][:60]
        return norm(p.A @ kkt(p.A, p.b, L, lam, C, d) - p.b) ** 2 / (60 - np.sum(Q**2)) ** 2

    result = solve(p.A, p.b, p.L, "gcv", constraints=equal(C, d))
    assert result.converged and gcv(result.lam) < 1.01 * min(map(gcv, np.geomspace(1e-4, 1e4, 60)))
    nearest = np.argmin(np.abs(np.log(result.criterion.lam / result.lam)))
    assert result.criterion.value[nearest] == pytest.approx(gcv(result.lam), rel=0.05)


@pytest.mark.parametrize("lam", ["auto", "lcurve", "discrepancy"])
@pytest.mark.parametrize("terms", [{}, {"bounds": (0, None)}, {"penalty": Lp(1)}], ids=str)
def test_every_rule(lam, terms):
    p = problems.phillips(80, noise=0.02)
    C = np.r_[np.ones((1, 80)), np.eye(80)[[40]]]
    rule = Discrepancy(p.noise_norm) if lam == "discrepancy" else lam
    result = solve(p.A, p.b, p.L, rule, constraints=equal(C, C @ p.x_true), **terms)
    assert result.converged and holds(C, C @ p.x_true, result.x)
    assert distance(result.x, p.x_true) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("make", [problems.ct, problems.deblur, problems.gravity_survey])
def test_a_large_problem(rng, make, count):
    p = make(20 if make is problems.gravity_survey else 56)
    n, L = p.x_true.size, p.L.tocsr()
    C = sp.vstack([np.ones((1, n)), sp.eye_array(n, format="csr")[rng.choice(n, count, False)]])
    result = solve(p.A, p.b, p.L, p.lam, constraints=equal(C, d := C @ p.x_true))
    A = p.A if isinstance(p.A, np.ndarray) else p.A.tocsr().toarray()
    M = scipy.linalg.cho_factor(A.T @ A + p.lam * L.T @ L)
    free, W = (scipy.linalg.cho_solve(M, v) for v in (A.T @ p.b, C.T.toarray()))
    answer = free - W @ np.linalg.solve(C @ W, C @ free - d)
    assert result.converged and holds(C, d, result.x) and distance(result.x, answer) < PROMISE


def test_a_large_problem_within_bounds(rng):
    p, n = problems.ct(64), 4096
    C = sp.csr_array((np.ones(n), (np.arange(n) // 512, np.arange(n))))
    A, d = aslinearoperator(p.A), C @ p.x_true.clip(0)
    result = solve(A, p.b, p.L, p.lam, constraints=equal(C, d), bounds=(0, None))
    gradient = p.A.T @ (p.A @ result.x - p.b) + (pull := p.lam * (p.L.T @ (p.L @ result.x)))
    free = result.x > 0
    gradient -= C.T @ splu((C[:, free] @ C[:, free].T).tocsc()).solve(C @ (gradient * free))
    assert result.converged and holds(C, d, result.x)
    assert norm(np.where(free, gradient, gradient.clip(max=0))) < PROMISE * norm(pull)
    sharp = solve(p.A, p.b, p.L, 0.1, constraints=equal(C, d), bounds=(0, 1), penalty=IsotropicTV())
    assert sharp.converged and holds(C, d, sharp.x)
    assert distance(sharp.x, p.x_true) < distance(result.x, p.x_true)


def test_a_solver_and_a_path():
    A, b, L, lam, C, d, reference = drawn(1)
    constraint = equal(C.copy(), d.copy())
    solver = Solver(A, L, constraints=constraint)
    constraint.A[:] = 0
    first, other = solver.solve(b), solver.solve(b, constraints=equal(np.ones(len(reference)), 3))
    assert other.x.sum() == pytest.approx(3) and np.array_equal(solver.solve(b).x, first.x)
    again = pickle.loads(pickle.dumps(solver)).solve(b, lam, reference=reference)
    path = solve_path(A, b, L, [lam, 1], constraints=equal(C, d), reference=reference)
    for result in (again, *path):
        assert distance(result.x, kkt(A, b, L, result.lam, C, d, reference)) < PROMISE


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": equal([[1, 1, 0], [2, 2, 0]], [1, 2.001])}, "contradict each other"),
        ({"constraints": equal([[0, 0, 0]], 1)}, "contradict"),
        ({"constraints": equal([1, 1, 1], -1), "bounds": (0, None)}, "contradict the bounds"),
        ({"constraints": equal([[1, 1, 0], [1, -1, 0]], [1, 2]), "bounds": (0, 9)}, "the bounds"),
        ({"constraints": equal([1, 1], 1)}, "3 columns"),
        ({"constraints": equal([1, 1, np.nan], 1)}, "non-finite"),
        ({"constraints": equal([1, 1, 1], np.inf)}, "no x can meet"),
        ({"constraints": equal([1, 1, 1], 1), "method": "hybrid-lsqr"}, "no constraints"),
        ({"reference": [1, 2]}, "reference has 2 entries"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        solve(np.eye(3), np.ones(3), lam=1, **options)


def test_constraints_that_only_touch_the_bounds():
    result = solve(
        np.eye(3), [1, 2, 3], lam=0, bounds=(0, 2), constraints=equal([0.1, 0.3, 0], 0.8)
    )
    assert result.converged and result.x == pytest.approx(2)
