"""Several data sets, weights that are matrices, and arrays whose shapes are known."""

import pickle
import warnings

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from reference import PROMISE, difference_matrix, distance, ill_posed, lbfgsb, minimiser
from sgks_fast import (
    Convolution,
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    Nonlinear,
    ParallelBeam,
    Poisson,
    Slices,
    Solver,
    check_adjoint,
    problems,
    solve,
    solve_frames,
)

(A1, B1), (A2, B2), L = ill_posed(12, 20), ill_posed(15, 20, 1), difference_matrix((20,))
FORMS = [np.asarray, sp.csr_array, aslinearoperator, np.ndarray.tolist]


def whitener(m):
    return np.linalg.inv(np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(*[np.arange(m)] * 2))))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", [1, 1j])
def test_a_matrix_of_weights(form, unit):
    W = whitener(12)
    result = solve(A1, unit * B1, L, 0.01, weights=form(W))
    assert result.converged and distance(result.x, unit * minimiser(W @ A1, W @ B1, L, 0.01)) < 1e-5
    assert result.history.residual_norm[-1] == pytest.approx(
        np.linalg.norm(W @ (A1 @ result.x / unit - B1))
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"lam": Discrepancy(0.01)}, {"lam": 0.1, "fidelity": Lp(1), "bounds": (0, 1)}],
    ids=str,
)
def test_it_does_as_a_whitened_problem(options):
    W = whitener(15)
    ours, theirs = solve(A2, B2, L, weights=W, **options), solve(W @ A2, W @ B2, L, **options)
    assert ours.lam == pytest.approx(theirs.lam, rel=1e-3) and distance(ours.x, theirs.x) < PROMISE


@pytest.mark.slow
def test_a_large_dense_problem_keeps_its_sketch():
    p = problems.gravity_survey(20)
    W = whitener(p.b.size)
    result = solve(p.A, p.b, p.L, p.lam, weights=W)
    assert result.converged and "sketch of" in str(result.plan)
    assert distance(result.x, solve(W @ p.A, W @ p.b, p.L, p.lam, tol=1e-9).x) < PROMISE


@pytest.mark.parametrize(
    "first",
    [None, 3.0, np.linspace(1, 2, 12).reshape(3, 4), whitener(12)],
    ids=["none", "number", "vector", "matrix"],
)
@pytest.mark.parametrize("form", FORMS)
def test_a_joint_inversion(first, form):
    W1 = (
        first
        if np.shape(first) == (12, 12)
        else np.diag(np.ravel(1 if first is None else first) * np.ones(12))
    )
    W2 = whitener(15)
    answer = minimiser(np.r_[W1 @ A1, W2 @ A2], np.r_[W1 @ B1, W2 @ B2], L, 0.01)
    for b in [B1.reshape(3, 4), list(B2)], np.r_[B1, B2]:
        result = solve([A1, sp.csr_array(A2)], b, L, 0.01, weights=[first, form(W2)])
        assert result.converged and distance(result.x, answer) < 1e-5


def test_lists_with_gaps_or_with_weights_for_the_whole():
    gaps, weights = np.arange(12) % 5 == 0, np.linspace(1, 3, 27)
    b = [np.ma.array(np.where(gaps, np.nan, B1), mask=gaps), B2]
    known = np.r_[~gaps, np.ones(15)]
    for given, w in (
        (None, known),
        (weights, weights * known),
        ([weights[:12], weights[12:]], weights * known),
    ):
        answer = minimiser(w[:, None] * np.r_[A1, A2], w * np.r_[B1, B2], L, 0.01)
        assert distance(solve([A1, A2], b, L, 0.01, weights=given).x, answer) < 1e-5


def test_m_values_keep_their_meaning_in_any_shape(rng):
    (A, b), weights = ill_posed(16, 9), rng.random(16)
    plain = solve(A, b, lam=0.1, weights=weights).x
    assert np.array_equal(solve(A, b, lam=0.1, weights=weights.reshape(4, 4)).x, plain)
    halves = [A[:8], A[8:]], b.reshape(2, 8).tolist()
    assert distance(solve(*halves, lam=0.1, weights=weights.reshape(2, 8).tolist()).x, plain) < 1e-6
    uneven = [A[:6], A[6:]], b.reshape(2, 8).tolist()
    assert distance(solve(*uneven, lam=0.1, weights=weights).x, plain) < 1e-6


def test_a_solver_notices_another_matrix():
    solver, W = Solver(A1, L), whitener(12)
    first = solver.solve(B1, 0.01, weights=W).x
    W[0] *= 5
    assert distance(solver.solve(B1, 0.01, weights=W).x, minimiser(W @ A1, W @ B1, L, 0.01)) < 1e-6
    assert np.array_equal(solver.solve(B1, 0.01, weights=whitener(12)).x, first)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"b": [B1, B2[1:]]}, r"b\[1\] has 14 entries"),
        ({"weights": [None, aslinearoperator(np.eye(4))]}, "must have 15 columns"),
        ({"weights": [-1.0, None]}, "non-negative"),
        ({"b": [np.ma.array(B1, mask=B1 > 0), B2], "weights": [np.eye(12), 1]}, "masked entries"),
        ({"b": np.ones(27), "weights": np.eye(27), "fidelity": Poisson()}, "independent counts"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        solve(**{"A": [A1, A2], "b": [B1, B2], "lam": 1} | options)


@pytest.mark.parametrize("order", [1, 2])
def test_a_gradient_with_arrays_for_weights(rng, order):
    weights = rng.random((5 - order, 1, 1)), rng.random((6 - order, 7)), 2.0
    G, x = Gradient((5, 6, 7), weights, order=order), rng.standard_normal((5, 6, 7))
    parts = [(weights[axis] * np.diff(x, order, axis)).ravel() for axis in (2, 1, 0)]
    for form in G, G.tocsr(), pickle.loads(pickle.dumps(G)):
        assert form @ x.ravel() == pytest.approx(np.concatenate(parts))
    assert check_adjoint(G) < 1e-12
    A, b = ill_posed(100, 210)
    assert distance(solve(A, b, G, 0.01).x, minimiser(A, b, G.tocsr(), 0.01)) < PROMISE


def test_a_line_takes_one_array_and_a_wrong_shape_is_named():
    assert Gradient(4, [1, 2, 3]) @ np.arange(4.0) == pytest.approx([1, 2, 3])
    with pytest.raises(ValueError, match=r"weights\[0\] has shape \(4, 1\).*\(3, 5\)"):
        Gradient((4, 5), (np.ones((4, 1)), 1))


def test_isotropic_total_variation_with_them(rng):
    down, across, b = rng.uniform(0.5, 2, (7, 1)), rng.uniform(0.5, 2, (8, 8)), rng.random(72)
    G = Gradient((8, 9), (down, across))

    def objective(x):
        image = x.reshape(8, 9)
        u, v = (
            np.pad(down * np.diff(image, axis=0), ((0, 1), (0, 0))),
            np.pad(across * np.diff(image), ((0, 0), (0, 1))),
        )
        size = np.sqrt(u**2 + v**2 + 0.05**2)
        slopes = np.r_[(v / size)[:, :-1].ravel(), (u / size)[:-1].ravel()]
        return np.sum((x - b) ** 2) + 0.2 * size.sum(), 2 * (x - b) + 0.2 * (G.T @ slopes)

    result = solve(sp.eye_array(72), b, G, 0.1, penalty=IsotropicTV(0.05))
    assert result.converged and distance(result.x, lbfgsb(objective, b)) < PROMISE


BLUR, IMAGE = Convolution(np.ones((3, 3)), (6, 9)), np.arange(54.0).reshape(6, 9)
THEIRS = pylops.signalprocessing.Convolve2D((6, 9), np.ones((3, 3)), offset=(1, 1))


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (BLUR, {"b": IMAGE.T}),
        (THEIRS, {"b": IMAGE.T}),
        (THEIRS, {"bounds": (None, IMAGE.T)}),
        (BLUR, {"b": IMAGE.T.tolist()}),
        (BLUR, {"L": Gradient((9, 6))}),
        (BLUR, {"b": abs(IMAGE), "fidelity": Poisson(abs(IMAGE.T))}),
        (BLUR, {"weights": IMAGE.T}),
        (BLUR, {"reference": IMAGE.T}),
        (np.eye(54), {"L": Gradient((6, 9)), "bounds": (-IMAGE.T, None)}),
        ([np.eye(54), BLUR], {"b": [IMAGE, IMAGE.T]}),
        (Slices(BLUR, 2), {"b": np.stack([IMAGE, IMAGE], -1)}),
        (
            Slices(ParallelBeam(3, [0, 40, 80]), 6),
            {"b": IMAGE.ravel(), "x0": IMAGE.reshape(3, 3, 6)},
        ),
    ],
)
def test_a_transposed_array_is_refused(A, options):
    with pytest.raises(ValueError, match="transpose"):
        solve(**{"A": A, "b": IMAGE, "lam": 1.0} | options)


def test_so_is_one_among_many():
    with pytest.raises(ValueError, match="transpose"):
        Solver(BLUR).solve_many([IMAGE] * 9 + [IMAGE.T], 1.0)
    with pytest.raises(ValueError, match="transpose"):
        solve_frames([BLUR] * 2, np.stack([IMAGE.T] * 2), None, 1.0)
    with pytest.raises(ValueError, match="transpose"):
        solve(Nonlinear(np.exp, np.diag), IMAGE, Gradient((6, 9)), 1.0, x0=IMAGE.T)


def test_other_shapes_pass():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for b in IMAGE, IMAGE.ravel(), IMAGE.reshape(54, 1), IMAGE[None]:
            assert solve(BLUR, b, Gradient((6, 9)), 1.0, bounds=(0, b)).converged


@pytest.mark.parametrize("form", ["diagonal", "selection", "operator", "in a list"])
def test_rows_that_are_always_zero_are_no_measurements(rng, form):
    A = np.exp(-((np.linspace(0, 20, 150)[:, None] - np.linspace(0, 20, 50)) ** 2))
    b, kept = rng.normal(A @ np.sin(np.linspace(0, 7, 50)), 0.1), np.arange(150) % 3 == 0
    L, W = Gradient(50), np.eye(150)[kept]
    solver, data = {
        "diagonal": (Solver(A, L, weights=np.diag(1.0 * kept)), b),
        "selection": (Solver(A, L, weights=W), b),
        "operator": (Solver(aslinearoperator(kept[:, None] * A), L), kept * b),
        "in a list": (Solver([A[:90], A[90:]], L, weights=[W[:30, :90], W[30:, 90:]]), b),
    }[form]
    ours, plain = solver.posterior(data), Solver(A[kept], L).posterior(b[kept])
    assert ours.result.lam == pytest.approx(plain.result.lam, rel=1e-3)
    assert ours.std() == pytest.approx(plain.std(), rel=0.02)  # The trace may be probed.
