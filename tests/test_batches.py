"""`solve_many` and `solve_path`, by each of their routes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from reference import distance, minimiser
from sgks_fast import Discrepancy, Gradient, Lp, Results, Solver, StopReason, solve, solve_path

pytestmark = pytest.mark.filterwarnings("ignore:lam .*doubtful")
TIMES = 10.0 * np.arange(1, 33)
A = np.exp(-TIMES[:, None] / np.geomspace(10, 2000, 24))
B = np.random.default_rng(0).normal(np.exp(-TIMES / np.linspace(30, 200, 40)[:, None]), 0.01)
D = Gradient(24)
OPTIONS = {
    "squares": {},
    "differences": {"L": D},
    "bounds": {"bounds": (0, None)},
    "a box": {"L": D, "bounds": (0.001, 0.15)},
    "weights": {"bounds": (0, None), "weights": np.r_[0, np.linspace(1, 2, 31)]},
    "a matrix of weights": {"bounds": (0, None), "weights": np.eye(32) + 0.3 * np.eye(32, k=1)},
    "a reference": {"bounds": (0, None), "reference": np.full(24, 0.03)},
    "lasso": {"penalty": Lp(1)},
    "elastic net": {"L": [None, 0.3 * np.eye(24)], "penalty": [Lp(1), None], "bounds": (0, 1)},
}
each_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@each_option
@pytest.mark.parametrize(
    "lam", [1e-3, "auto", "gcv", "lcurve", Discrepancy(noise_level=0.05)], ids=str
)
def test_each_result_is_that_of_a_single_call(options, lam):
    results = Solver(A, **options).solve_many(B, lam)
    assert not any(each.iterations for each in results)
    for k in (0, 17, -1):
        ours, alone = results[k], solve(A, B[k], lam=lam, **options)
        assert ours.stop_reason is alone.stop_reason and ours.penalty == alone.penalty
        if alone.converged:
            assert ours.lam == results.lam[k] == pytest.approx(alone.lam, rel=0.01)
            assert distance(results.x[k], alone.x) < 3e-3 and ours.error < 3e-3
            assert ours.objective == pytest.approx(alone.objective, rel=3e-3)
            assert ours.history.residual_norm == pytest.approx(
                alone.history.residual_norm[-1], 1e-3
            )


def test_bounds_against_scipy():
    results, stacked = (
        Solver(A, D, bounds=(0, 0.2)).solve_many(B, 0.01),
        np.vstack([A, 0.1 * D.tocsr().toarray()]),
    )
    for x, b in zip(results.x, B, strict=True):
        assert (
            distance(x, lsq_linear(stacked, np.pad(b, (0, 23)), (0, 0.2), "bvls", 1e-14).x) < 1e-6
        )


@pytest.mark.parametrize("level", [0, 1e6])
@pytest.mark.parametrize("weights", [None, np.linspace(0, 2, 700)], ids=["even", "weighted"])
def test_many_spectra(rng, level, weights):
    spectra, L = rng.standard_normal((101, 700)).cumsum(1), Gradient(700, order=2)
    results = Solver(sp.eye_array(700), L, weights=weights).solve_many(spectra + level, 50.0)
    W = np.eye(700) if weights is None else np.diag(weights)
    want = minimiser(W, W @ spectra[100], L.tocsr(), 50.0)
    assert results.converged.all() and distance(results.x[100] - level, want) <= max(
        results.error[100], 1e-9
    )
    value = np.sum((W @ (want - spectra[100])) ** 2) + 50 * np.sum((L @ want) ** 2)
    assert results[100].objective == pytest.approx(value)


@each_option
@pytest.mark.parametrize("lam", [1e-3, "auto"])
def test_a_bad_b_is_named_and_costs_no_other(options, lam):
    spoilt, solver = B.copy(), Solver(A, **options)
    spoilt[0, 5], spoilt[9], spoilt[11] = np.nan, 1e150, 0.0
    with pytest.raises(
        ValueError, match=r"B\[0\] is refused: b has non-finite.*1 more: 9"
    ) as caught:
        solver.solve_many(spoilt, lam)
    results = caught.value.results
    assert np.flatnonzero(~results.converged).tolist() == [0, 9]
    assert results[0] is None and np.isnan(results.x[9]).all()
    assert distance(results.x[12:], solver.solve_many(B, lam).x[12:]) < 1e-6


def test_a_b_of_another_kind_is_solved_alone():
    sides = [*B[:5], B[5, :-1], 1j * B[6], np.ma.masked_greater(B[7], 0.5), list(B[8])]
    with pytest.raises(ValueError, match=r"B\[5\] is refused: b has 31 entries") as caught:
        Solver(A).solve_many(sides, 0.1)
    for k in (0, 6, 7, 8):
        ours, alone = caught.value.results[k].x, solve(A, sides[k], lam=0.1).x
        assert ours.dtype == alone.dtype and distance(ours, alone) < 1e-6


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}], ids=str)
def test_the_sequence(options):
    sides = B.astype(np.float32)
    results = Solver(A, **options).solve_many(sides, 0.1)
    objective = results[3].objective
    sides[:] = 0  # A result that is made later does not depend on the caller's array.
    copy = pickle.loads(pickle.dumps(results))
    assert isinstance(results, Results) and len(list(results)) == 40 == len(results.x)
    assert objective == results[3].objective == copy[3].objective == results[1::2][1].objective
    assert np.array_equal(results[1::2].x, copy.x[1::2]) and results[-1].plan is not None
    with pytest.raises(IndexError):
        results[40]


def test_a_discrepancy_that_cannot_be_met():
    results = Solver(A, bounds=(0, None)).solve_many(B, Discrepancy(1e-3))
    assert {each.stop_reason for each in results} == {StopReason.DISCREPANCY_UNREACHABLE}


@pytest.mark.parametrize("L", [None, D, Gradient(24, order=2)], ids=["identity", "first", "second"])
@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_a_path_over_sixteen_decades(L, unit):
    lams = np.r_[np.geomspace(1e-13, 1e3, 17), 1e-3]
    results = solve_path(unit * A, B[0], L, unit**2 * lams)
    assert results.converged.all() and "tridiagonal" in str(results[12].plan)
    for result, lam in zip(results, lams, strict=True):
        matrix = np.eye(24) if L is None else L.tocsr().toarray()
        want = np.linalg.lstsq(np.vstack([A, lam**0.5 * matrix]), np.pad(B[0], (0, len(matrix))))[0]
        assert distance(unit * result.x, want) <= max(result.error, 1e-6)
        assert result.history.residual_norm[-1] == pytest.approx(
            np.linalg.norm(A @ want - B[0]), 1e-4
        )
