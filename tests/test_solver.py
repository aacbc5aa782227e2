"""`Solver` gives what `solve` gives, whatever it has solved before."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from reference import distance, ill_posed, minimiser
from sgks_fast import Discrepancy, Gradient, IsotropicTV, Solver, problems, solve
from sgks_fast._preconditioners import cholesky

A, B = ill_posed(90, 70)
L = Gradient(70)
SIDES = B + 1e-3 * np.random.default_rng(1).standard_normal((4, 90))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.linalg.aslinearoperator])
@pytest.mark.parametrize("penalty", [None, L])
def test_each_answer_is_the_minimiser(form, penalty):
    solver = Solver(form(A), penalty)
    for b, lam in zip(SIDES, [1e-3, 1e-3, 10.0, 1e-9], strict=True):
        result = solver.solve(b, lam)
        assert result.converged
        assert distance(result.x, minimiser(A, b, penalty and L.tocsr(), lam)) < 3e-3


@pytest.mark.parametrize("lam", ["auto", "gcv", "lcurve", Discrepancy(noise_level=0.06)], ids=str)
@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}], ids=str)
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # Any λ will do here.
@pytest.mark.slow
def test_a_rule_chooses_as_in_solve(rng, search, lam, options):
    p = problems.ct(16, noise=0.05)
    solver = Solver(p.A, p.L, **options)
    for b in p.b * rng.normal(1, 0.01, (2, p.b.size)):
        result, alone = solver.solve(b, lam), solve(p.A, b, p.L, lam, **options)
        assert result.lam == pytest.approx(alone.lam, rel=1e-6)
        assert distance(result.x, alone.x) < 1e-6


@pytest.mark.parametrize("problem", [problems.heat(80), problems.ct(24)], ids=["dense", "sparse"])
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # One b is reversed.
def test_no_call_depends_on_the_one_before(rng, problem):
    p, m = problem, problem.b.size
    calls = [
        (p.b, p.lam, {}),
        (p.b[::-1], "auto", {}),
        (p.b, 100 * p.lam, {"bounds": (0, None)}),
        (np.ma.array(p.b, mask=rng.random(m) < 0.2), p.lam, {}),
        (p.b, p.lam, {"weights": 1 + rng.random(m)}),
        (p.b + 1j * p.b[::-1], p.lam, {}),
        (p.b, p.lam, {"penalty": IsotropicTV(), "maxiter": 20}),
        (p.b, p.lam, {"method": "gks", "maxiter": 20}),
    ]
    fresh = [Solver(p.A, p.L).solve(b, lam, **options).x for b, lam, options in calls]
    solver = Solver(p.A, p.L)
    for k in rng.permutation(2 * len(calls)) % len(calls):
        b, lam, options = calls[k]
        assert_array_equal(solver.solve(b, lam, **options).x, fresh[k])


def test_it_factorizes_once(monkeypatch):
    made, original = [], cholesky.Cholesky.__init__
    monkeypatch.setattr(
        cholesky.Cholesky, "__init__", lambda *a, **k: made.append(1) or original(*a, **k)
    )
    p = problems.heat(200)
    solver = Solver(p.A, p.L, lam=p.lam)
    assert all(solver.solve(k * p.b + 1).converged for k in range(5))
    assert len(made) == 1


@pytest.mark.slow
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_the_caller_may_change_or_drop_its_arrays(form):
    own, weights = form(A), np.ones(90)
    solver = Solver(own, L, weights=weights, lam=1e-3)
    own *= 0
    weights[:40] = 7
    del own
    gc.collect()
    assert distance(solver.solve(B).x, minimiser(A, B, L.tocsr(), 1e-3)) < 3e-3


def test_threads_may_share_one():
    solver = Solver(sp.csr_array(A), L, lam=1e-3)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solver.solve, SIDES))
    for b, result in zip(SIDES, together, strict=True):
        assert distance(result.x, minimiser(A, b, L.tocsr(), 1e-3)) < 3e-3


def test_bad_input_is_refused_early_and_spoils_nothing():
    with pytest.raises(ValueError, match="L has 5 columns"):
        Solver(A, Gradient(5))
    with pytest.raises(TypeError, match="'damp' is no option"):
        Solver(A, damp=1)
    solver = Solver(A)
    with pytest.raises(ValueError, match="b has"):
        solver.solve(B[1:], 1.0)
    assert distance(solver.solve(B, 1.0).x, minimiser(A, B, None, 1.0)) < 3e-3


def test_it_pickles_with_its_options():
    solver = Solver(
        sp.csr_array(A), L, lam=1e-3, bounds=(0, None), preconditioner=np.eye(A.shape[1])
    )
    before = solver.solve(B)
    assert_array_equal(pickle.loads(pickle.dumps(solver.solve))(B).x, before.x)
