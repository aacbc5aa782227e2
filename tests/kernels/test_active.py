import numpy as np
import pytest
from scipy.optimize import nnls

import sgks_kernels
import sparse_fits
from reference import distance


def solved(fit, B=None, kernels=sgks_kernels, width=6):
    B = fit.b[None] if B is None else B
    X, report = np.zeros((len(B), fit.w.size)), np.empty((len(B), width))
    plan, lams = kernels.active_plan(fit.A, fit.S), np.full(len(B), fit.lam)
    kernels.active_solve(plan, fit.w, fit.lower, fit.upper, B, lams, X, report)
    return X, report


def positive(A, b, lam=0.0):
    n = A.shape[1]
    return sparse_fits.Fit(A, b, np.eye(n), np.zeros(n), np.zeros(n), np.full(n, np.inf), lam)


@pytest.mark.parametrize("seed", range(80))
def test_the_error_that_it_reports_holds(seed):
    (x,), ((error, _, misfit, penalty, *_),) = solved(fit := sparse_fits.draw(seed))
    assert ((fit.lower <= x) & (x <= fit.upper)).all()
    assert misfit == pytest.approx(np.sum((fit.A @ x - fit.b) ** 2), 1e-3, 1e-20 * fit.b @ fit.b)
    assert penalty == pytest.approx(np.sum((fit.S @ x) ** 2) + 2 * fit.w @ abs(x))
    if (want := sparse_fits.minimiser(fit, x)) is not None:
        assert np.linalg.norm(x - want) <= max(3 * error, 1e-7) * np.linalg.norm(x)


def test_it_keeps_the_digits_that_the_gram_matrix_loses():
    A = np.linspace(0, 1, 60)[:, None] ** np.arange(14)  # Its condition number is 4e9.
    (x,), ((error, *_),) = solved(positive(A, A.sum(1)))
    assert distance(x, np.ones(14)) < 1e-5 and error < 1e-4


def test_each_row_is_solved_alone_on_any_threads(rng):
    A, B = rng.random((30, 8)), rng.standard_normal((200, 30)) + 2
    B[7, 3] = np.nan
    (X, report), (alone, _) = (
        solved(positive(A, B[0]), B, k) for k in (sgks_kernels, sgks_kernels.serial)
    )
    assert np.array_equal(X, alone, equal_nan=True)
    assert np.isnan(X[7]).all() and np.flatnonzero(report[:, 0] > 1e-9).tolist() == [7]
    assert X[8:] == pytest.approx(np.array([nnls(A, b)[0] for b in B[8:]]), abs=1e-10)


def test_the_traces(rng):
    (x,), report = solved(fit := positive(rng.random((30, 12)), rng.random(30), 0.5), width=8)
    C = fit.A[:, x > 0]
    H = C @ np.linalg.solve(C.T @ C + 0.5 * np.eye(C.shape[1]), C.T)
    assert report[0, 6:] == pytest.approx([H.trace(), np.sum(H**2)])


def test_repeated_and_empty_columns(rng):
    A = rng.random((20, 3))[:, [0, 1, 1, 2, 0]] * [1, 1, 1, 0, 2]
    (x,), ((error, _, misfit, *_),) = solved(positive(A, b := rng.random(20)))
    assert error < 1e-9 and misfit == pytest.approx(nnls(A, b)[1] ** 2) and x[3] == 0


def test_wrong_shapes_are_refused(rng):
    with pytest.raises(ValueError, match="must be"):
        solved(positive(rng.random((5, 3)), rng.random(4)))
