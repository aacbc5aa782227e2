import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from reference import dense, difference_matrix, distance, ill_posed, objective
from sgks_fast import (
    SGKS,
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    problems,
    solve,
    solve_frames,
    solve_path,
)


def stacked(A, b, L, lam):
    L = np.eye(A.shape[1]) if L is None else dense(L.tocsr())
    return np.vstack([dense(A), lam**0.5 * L]), np.pad(b, (0, len(L)))


def constrained(A, b, L, lam, bounds):
    return so.lsq_linear(*stacked(A, b, L, lam), bounds, "bvls", tol=1e-15, max_iter=10**4).x


def random_case(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 70, 2)
    A, b = ill_posed(m, n, seed, rng.uniform(1, 4))
    unit, L = 10 ** rng.uniform(-6, 6), (None, Gradient(n), Gradient(n, order=2))[seed % 3]
    lower = np.where(rng.random(n) < 0.8, rng.uniform(-1, 0.2, n), -np.inf)
    upper = np.where(rng.random(n) < 0.5, np.maximum(lower, 0) + rng.random(n), np.inf)
    bounds = ((0, np.inf), (-0.3, 0.6), (-np.inf, 0.5), (lower, upper))[seed % 4]
    return A, unit * b, L, 10 ** rng.uniform(-5, 0), tuple(unit * side for side in bounds)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("factorized", [True, False])
def test_it_matches_lsq_linear(request, seed, factorized):
    A, b, L, lam, bounds = random_case(seed)
    if not factorized:
        L, lam = L and Gradient(A.shape[1]), max(lam, 1e-2)  # Or projected steps would crawl.
        request.getfixturevalue("unfactorized")
    form = (np.asarray, sp.csr_array, sla.aslinearoperator)[seed // 8]
    result = solve(form(A), b, L, lam, bounds=bounds, tol=1e-9)
    assert result.converged
    assert (bounds[0] <= result.x).all() and (result.x <= bounds[1]).all()
    scale = np.abs(b).max()
    expected = constrained(A, b / scale, L, lam, tuple(side / scale for side in bounds))
    assert distance(result.x / scale, expected) < 1e-4


def decay(n=100, noise=1e-3):
    """An NMR decay, whose spectrum of relaxation times has two peaks."""
    times, decades = np.geomspace(1e-3, 10, 300), np.linspace(-3, 1, n)
    A = np.exp(-times[:, None] / 10**decades)
    truth = np.exp(-(((decades + 1.8) / 0.15) ** 2)) + 0.6 * np.exp(-(((decades + 0.3) / 0.2) ** 2))
    clean = A @ truth
    return A, clean + noise * clean[0] * np.random.default_rng(0).standard_normal(300), truth


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("lam", [0, 1e-8, 1e-4, 1.0])
def test_an_inverse_laplace_transform_matches_nnls(order, lam):
    (A, b, _), L = decay(), Gradient(100, order=order) if order else None
    result = solve(A, b, L, lam, bounds=(0, None))
    expected = so.nnls(*stacked(A, b, L, lam), maxiter=10**5)[0]
    assert result.converged
    assert result.x.min() == 0
    assert distance(result.x, expected) < 3e-3


@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", "discrepancy"])
def test_every_rule_gives_the_constrained_minimiser_at_its_lam(rule):
    (A, b, truth), L = decay(), Gradient(100, order=2)
    noise = np.linalg.norm(A @ truth - b)
    result = solve(A, b, L, Discrepancy(noise) if rule == "discrepancy" else rule, bounds=(0, None))
    assert result.converged
    assert distance(result.x, so.nnls(*stacked(A, b, L, result.lam), maxiter=10**5)[0]) < 3e-3
    assert rule == "gcv" or distance(result.x, truth) < 0.3  # Plain GCV fits this noise.
    if rule == "discrepancy":
        assert np.linalg.norm(A @ result.x - b) == pytest.approx(1.01 * noise, rel=1e-3)


def test_a_probe_from_a_distant_lam_does_not_mislead_the_rule():
    A, b, truth = decay(150)
    assert distance(solve(A, b, bounds=(0, None)).x, truth) < 0.3


def test_a_discrepancy_that_the_bounds_forbid():
    A, b = ill_posed(30, 20)
    result = solve(A, b, None, Discrepancy(1e-2), bounds=(0, 0.1))
    assert result.stop_reason.name == "DISCREPANCY_UNREACHABLE"


@pytest.mark.parametrize(
    ("penalty", "fidelity"),
    [(Lp(1, 0.01), None), (Lp(1.5, 0.01), Lp(1, 0.05)), (None, Lp(1, 0.05))],
)
def test_lp_terms_and_weights_match_lbfgsb(rng, search, penalty, fidelity):
    p = problems.ct(12, angles=9, noise=0.05)
    weights, D = rng.random(p.b.size), difference_matrix(p.shape)

    def value(x):
        total, gradient = 0.0, np.zeros(x.size)
        terms = (1, fidelity, weights[:, None] * dense(p.A), weights * p.b), (0.1, penalty, D, 0)
        for factor, term, B, data in terms:
            (q, eps), t = (term.p, term.eps) if term else (2, 0), B @ x - data
            total += factor * 2 / q * np.sum((t**2 + eps**2) ** (q / 2))
            gradient += factor * 2 * (B.T @ (t * (t**2 + eps**2) ** (q / 2 - 1)))
        return total, gradient

    options = {"penalty": penalty, "fidelity": fidelity, "weights": weights, "tol": 1e-8}
    result = solve(p.A, p.b, p.L, 0.1, bounds=(0, 0.5), **options)
    box, tight = so.Bounds(0, 0.5), {"ftol": 0, "gtol": 1e-12}
    expected = so.minimize(value, np.zeros(144), jac=True, bounds=box, options=tight).x
    assert result.converged
    assert result.objective == pytest.approx(value(result.x)[0])
    assert distance(result.x, expected) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ct", "deblur"])
def test_a_large_problem_meets_the_optimality_conditions(name):
    p = getattr(problems, name)(160)
    result = solve(p.A, p.b, p.L, p.lam, bounds=(0.1, 0.8), tol=1e-8)
    x, penalty = result.x, p.lam * (p.L.T @ (p.L @ result.x))
    gradient = p.A.T @ (p.A @ x - p.b) + penalty
    held = ((x == 0.1) & (gradient > 0)) | ((x == 0.8) & (gradient < 0))
    assert result.converged
    assert 0.02 < held.mean() < 0.98
    assert np.linalg.norm(gradient[~held]) < 1e-4 * np.linalg.norm(penalty)
    clipped = np.clip(solve(p.A, p.b, p.L, p.lam).x, 0.1, 0.8)
    assert result.objective < objective(p.A, p.b, p.L, p.lam, clipped)


@pytest.mark.parametrize("options", [{"lam": 1.0}, {}, {"penalty": IsotropicTV()}], ids=str)
@pytest.mark.parametrize("maxiter", [0, 1, 7])
def test_every_iterate_is_feasible(options, maxiter):
    p, seen = problems.ct(48), []
    options = options | {"x0": -p.x_true, "maxiter": maxiter, "callback": seen.append}
    result = solve(p.A, p.b, p.L, bounds=(0.1, 1 / 3), **options)
    assert not result.converged
    assert all(each.x.min() >= 0.1 and each.x.max() <= 1 / 3 for each in (*seen, result))


@pytest.mark.parametrize("lam", [0.1, "auto"])
@pytest.mark.parametrize(
    ("sign", "bounds"), [(-1, (0, None)), (0, (0, None)), (0, (2, 3)), (1, (2, 2))]
)
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # No λ changes x.
def test_a_minimiser_in_a_corner(rng, lam, sign, bounds):
    result = solve(rng.random((9, 6)), sign * rng.random(9), Gradient(6), lam, bounds=bounds)
    assert result.converged
    assert (result.x == bounds[0]).all()


def test_paths_frames_and_other_methods_agree():
    (A, b), L = ill_posed(30, 20), Gradient(20)
    expected = [constrained(A, b, L, lam, (0, np.inf)) for lam in (1e-3, 0.1)]
    path = solve_path(A, b, L, [1e-3, 0.1], bounds=(0, None), tol=1e-9)
    assert distance(np.array([each.x for each in path]), expected) < 1e-4
    for options in ({"method": "cg"}, {"preconditioner": None}, {"preconditioner": np.eye(20)}):
        result = solve(A, b, L, 0.1, bounds=so.Bounds(0, np.inf), tol=1e-9, **options)
        assert distance(result.x, expected[1]) < 1e-4
    lower = np.repeat([0, -np.inf], 20)
    frames = solve_frames([A, A], [b, b], L, 0.1, bounds=(lower, None), tol=1e-9).x
    assert distance(frames, np.append(expected[1], solve(A, b, L, 0.1, tol=1e-9).x)) < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "crossed"),
        ({"bounds": ([0, 2], 1)}, "crossed at entry 1"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": (np.inf, None)}, "no x can meet"),
        ({"bounds": ([0, 0, 0], None)}, "3 entries"),
        ({"bounds": 0}, "pair"),
        ({"b": [1j, 1]}, "real x"),
        ({"method": "gks"}, "bounds needs another method"),
        ({"method": "hybrid-lsqr"}, "bounds needs another method"),
        ({"method": SGKS(refine=None)}, "bounds needs another method"),
        ({"method": SGKS("srtt")}, "with a sketch"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(2), **{"b": [1, 1], "lam": 1, "bounds": (0, None)} | options)


@pytest.mark.parametrize("huge", [np.finfo(float).max, np.finfo(np.float32).max, 1e300, 1e200])
def test_a_huge_bound_is_none(huge):
    A, b = ill_posed(60, 50)
    some = np.where(np.arange(50) % 2, 0.5, np.inf)
    for bounds in ((0, np.inf), (-np.inf, 0.5), (-np.inf, np.inf), (-some, some)):
        finite = tuple(np.clip(side, -float(huge), float(huge)) for side in bounds)
        result, want = (solve(A, b, lam=1e-4, bounds=each) for each in (finite, bounds))
        assert (result.iterations, result.x.tolist()) == (want.iterations, want.x.tolist())


def test_the_search_for_lam_takes_few_steps(rng):
    times = np.geomspace(1e-3, 10, 24)
    kernels = (np.exp(-np.geomspace(1e-3, 5, m)[:, None] / times) for m in (14, 40))
    A, peak = np.kron(*kernels), np.exp(-((np.log10(times) + 1.2) ** 2) / 0.1)
    b = rng.normal(A @ np.kron(peak, peak[::-1]), 0.02)
    chosen = solve(A, b, bounds=(0, None))
    stacked = np.vstack([A, chosen.lam**0.5 * np.eye(24**2)]), np.r_[b, np.zeros(24**2)]
    assert chosen.converged
    assert distance(chosen.x, so.nnls(*stacked)[0]) < 3e-3
    assert chosen.iterations < 300  # Projected gradients alone take thousands for each λ.


@pytest.mark.slow
def test_a_long_curve_with_a_weighted_L(rng):
    n, offsets = 20_000, range(-4, 5)
    A = sp.diags_array([np.exp(-k * k / 8) / 5 for k in offsets], offsets=offsets, shape=(n, n))
    L = sp.diags_array(1 + rng.random(n - 1)) @ Gradient(n).tocsr()
    b = rng.normal(A @ np.maximum(np.sin(np.arange(n) / 30), 0), 0.02)
    x = (result := solve(A, b, L, 0.01, bounds=(0, None))).x
    gradient = A.T @ (A @ x - b) + 0.01 * (L.T @ (L @ x))
    assert result.converged and np.abs(np.minimum(x, gradient)).max() < 1e-3
