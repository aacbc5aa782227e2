"""Ctrl-C, or a fault in the caller's code, hands back all that is finished."""

from functools import partial

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from reference import distance, minimiser
from sgks_fast import Nonlinear, Solver, StopReason, problems, solve, solve_frames, solve_path
from sgks_fast.imaging import deblur

P = problems.ct(36, angles=15)
B = np.outer(np.arange(1, 11), P.b)
each_fault = pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])


def cut_short(run, share, kind):
    """The exception that is raised after that share of a run's products."""
    calls, stop = [], None

    def matvec(x):
        calls.append(0)
        if len(calls) == stop:
            raise kind
        return P.A @ x

    A = LinearOperator(P.A.shape, matvec, P.A.T.dot, dtype=float)
    run(A)
    stop = int((1 + share) * len(calls))
    with pytest.raises(kind) as caught:
        run(A)
    return caught.value


@each_fault
def test_a_block(kind):
    results = cut_short(lambda A: Solver(A, P.L).solve_many(B, 1.0), 0.8, kind).results
    want = minimiser(P.A, P.b, P.L.tocsr(), 1.0)
    assert max(distance(each.x, k * want) for k, each in enumerate(results, 1)) < 0.05


@each_fault
@pytest.mark.parametrize(
    "run",
    [
        lambda A: Solver(A, P.L, bounds=(0, None)).solve_many(B[:4], 1.0),
        lambda A: solve_frames([A] * 4, B[:4], P.L, 1.0),
    ],
    ids=["many", "frames"],
)
def test_one_after_the_other(run, kind):
    error = cut_short(run, 0.65, kind)
    reasons = [each and each.stop_reason for each in error.results]
    assert reasons == [StopReason.CONVERGED] * 2 + [StopReason.INTERRUPTED, None]
    assert np.array_equal(error.result.x, error.results[2].x)


@each_fault
def test_a_path_is_in_the_callers_order(kind):
    results = cut_short(lambda A: solve_path(A, P.b, P.L, [1, 0.1, 100, 10]), 0.9, kind).results
    assert [each.lam for each in results] == [1, 0.1, 100, 10]
    assert [each.converged for each in results] == [True, False, True, True]


@each_fault
def test_a_posterior_keeps_its_mean_and_its_samples(kind):
    assert cut_short(lambda A: Solver(A, P.L).posterior(P.b, 1.0), 1.0, kind).result.converged
    solver = partial(Solver, L=P.L, preconditioner=None)  # A factor would need no products.
    error = cut_short(lambda A: solver(A).posterior(P.b, 1.0, 1.0).samples(300), 0.99, kind)
    assert error.result.converged and 128 <= len(error.samples) < 300


def test_a_model_that_fails_late():
    calls = []

    def forward(x):
        if len(calls) == 3:
            raise RuntimeError("the simulator failed")
        calls.append(x)
        return np.exp(x)

    with pytest.raises(RuntimeError, match="simulator") as caught:
        solve(Nonlinear(forward, lambda x: np.diag(np.exp(x))), [0.1, 0.2], lam=0, x0=[2.0, 2.0])
    assert (caught.value.result.x == calls[-1]).all()


def test_the_callers_own_attribute_stays():
    class Fault(Exception):
        result = "theirs"

    assert cut_short(lambda A: solve(A, P.b, P.L, 1.0), 0.5, Fault).result == "theirs"


@each_fault
def test_the_channels_of_an_image(kind):
    psf = np.outer(*[np.hanning(7)] * 2)
    image = np.random.default_rng(0).random((3, 24, 24)).cumsum(1)

    def report(sentence):
        if "border in C = 1" in sentence:
            raise kind

    with pytest.raises(kind) as caught:
        deblur(image, psf, axes="CYX", lam=0.1, report=report)
    cut, whole = caught.value.result, deblur(image, psf, axes="CYX", lam=0.1)
    assert cut.stop_reason is StopReason.INTERRUPTED
    assert np.array_equal(cut.image, [*whole.image[:2], image[2]])
