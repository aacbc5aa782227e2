"""`result.error` and `result.proven`, against the true error."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator, spsolve

from reference import PROMISE, difference_matrix, distance, ill_posed, minimiser
from sgks_fast import (
    SGKS,
    Convolution,
    Gradient,
    IsotropicTV,
    Lp,
    StopReason,
    problems,
    solve,
    solve_frames,
)
from sgks_fast._cli import main


def blurred(seed, order):
    """A problem that is solved by iterating, its minimiser, and its background."""
    rng, shape = np.random.default_rng(seed), (61, 70)
    psf = rng.uniform(0.5, 1, (3, 3))
    A, L = Convolution(psf / psf.sum(), shape), Gradient(shape) if order else None
    b = A @ np.pad(problems.shepp_logan(61), ((0, 0), (0, 9))).ravel() + rng.normal(5, 0.02, 4270)
    weights, lam = 10 ** rng.uniform(-0.5, 0.5, b.size), 10 ** rng.uniform(-3, 1)
    W, D = sp.diags_array(weights) @ A.tocsr(), L.tocsr() if order else sp.eye_array(b.size)
    answer = spsolve((W.T @ W + lam * D.T @ D).tocsc(), W.T @ (weights * b))
    background = order * np.average(b, weights=weights**2)
    return {"A": A, "b": b, "L": L, "lam": lam, "weights": weights}, answer, background


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_it_holds_all_along_a_run(unfactorized, seed, order):
    problem, answer, background = blurred(seed, order)
    whole = solve(**problem)
    assert whole.converged and whole.proven == (not order)
    for steps in {2, whole.iterations // 3, whole.iterations // 2, whole.iterations}:
        result = solve(**problem, maxiter=steps)
        error = norm(result.x - answer) / norm(result.x - background)
        assert error <= result.error * (1 if result.proven else 2) < np.inf
        assert result.converged == (result.error <= PROMISE)


def test_runs_do_not_stop_late(unfactorized):
    ratios = []
    for seed in range(9):
        (problem, answer, background), seen = blurred(seed, 1), []
        result = solve(**problem, callback=seen.append)
        errors = np.array([norm(state.x - answer) for state in seen]) / norm(answer - background)
        ratios.append(result.iterations / np.argmax(errors <= PROMISE))
    assert 1 <= min(ratios) <= np.median(ratios) < 1.5


@pytest.mark.parametrize(
    "method", ["sgks", "gks", "hybrid-lsqr", SGKS(refine=None, sketch_size=20)], ids=str
)
@pytest.mark.parametrize("stop", [{"maxiter": 6}, {"callback": lambda s: s.iteration == 6}, {}])
def test_every_ending_has_one(method, stop):
    A, b = ill_posed(60, 40)
    result = solve(A, b, None, 1e-4, method=method, **stop)
    error = distance(minimiser(A, b, None, 1e-4), result.x)
    assert result.proven and error <= result.error + 1e-12 < max(200 * error, 1e-5)
    assert result.converged == (result.error <= PROMISE)


def test_an_interrupted_run_has_one(unfactorized):
    def interrupt(state):
        if state.iteration == 8:
            raise KeyboardInterrupt

    problem, answer, background = blurred(2, 1)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(**problem, callback=interrupt)
    result = caught.value.result
    assert norm(result.x - answer) / norm(result.x - background) < 2 * result.error < np.inf


def test_nothing_is_known_where_nothing_holds_x(rng):
    A = aslinearoperator(sp.random_array((9000, 6000), density=1e-3, random_state=rng))
    result = solve(A, rng.standard_normal(9000), lam=0, maxiter=5)
    assert (result.error, result.proven, result.converged) == (np.inf, False, False)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
def test_a_smaller_tol_buys_digits(unfactorized, tol):
    problem, answer, background = blurred(1, 1)
    result = solve(**problem, tol=tol)
    assert result.converged
    assert (
        norm(result.x - answer) / norm(answer - background)
        < result.error
        <= min(tol**0.5, 400 * tol)
    )


@pytest.mark.parametrize("penalty", [None, IsotropicTV(), Lp(1)], ids=str)
@pytest.mark.parametrize("side", [12, 90])
@pytest.mark.parametrize("level", [0.0, 0.37, 6e4])
def test_a_blank_frame(level, side, penalty):
    A = Convolution(np.outer([1, 2, 1], [1, 3, 1]) / 20, (side, side))
    result = solve(A, np.full(side**2, level), Gradient((side, side)), 0.1, penalty=penalty)
    assert result.stop_reason is StopReason.CONVERGED and result.error <= PROMISE
    assert result.x == pytest.approx(level, rel=1e-9)


def test_frames_report_the_largest():
    (A, b), L = ill_posed(40, 30), difference_matrix((30,))
    result = solve_frames([A, A], [b, 100 * b], L, 1e-4, maxiter=3)
    alone = solve(A, b, L, 1e-4, maxiter=3)
    assert result.error == pytest.approx(alone.error) and 0 < result.error < np.inf


def test_the_summary_shows_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A, b = ill_posed(40, 30)
    np.save("A.npy", A), np.save("b.npy", b)
    assert main(["solve", "A.npy", "b.npy", "--lam", "0.01", "--quiet"]) == 0
    assert f"error at most {solve(A, b, lam=0.01).error:.1e}" in capsys.readouterr().out
