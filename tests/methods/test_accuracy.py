"""What `converged` promises, and the automatic preconditioner that helps to keep it."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

from reference import PROMISE, difference_matrix, distance, ill_posed, minimiser
from sgks_fast import SGKS, Convolution, Discrepancy, Gradient, Lp, problems, solve, solve_path
from sgks_fast._operators import as_operator
from sgks_fast._operators.gradient import recognise
from sgks_kernels.grids._cosines import blur_spectrum
from trials import trial


@pytest.mark.parametrize("method", ["sgks", "cg"])
@pytest.mark.parametrize("seed", range(150))
def test_random_problems_converge_to_the_minimiser(seed, method):
    A, b, L, lam, answer, label = trial(seed)
    result = solve(A, b, L, lam, method=method)
    assert result.converged, label
    assert distance(result.x, answer) < PROMISE, label


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"method": "cg"}, {"method": "gks"}, {"preconditioner": None}], ids=str
)
@pytest.mark.usefixtures("unfactorized")
def test_no_false_convergence_without_a_factorization(options):
    converged = 0
    for seed in range(100):
        A, b, L, lam, answer, label = trial(seed, 60)
        result = solve(A, b, L, lam, maxiter=600, **options)
        converged += result.converged
        assert not result.converged or distance(result.x, answer) < PROMISE, label
    assert converged > 70


@pytest.mark.parametrize("seed", [35, 148, 565, 644, 911, 2261])
@pytest.mark.usefixtures("unfactorized")
def test_a_column_in_small_units_is_no_null_space(seed):
    A, b, L, lam, answer, label = trial(seed, 60)
    result = solve(A, b, L, lam, maxiter=600)
    assert lam == 0 and (not result.converged or distance(result.x, answer) < PROMISE), label


@pytest.mark.parametrize("form", [sp.csr_array, sla.aslinearoperator])
@pytest.mark.parametrize("lam", [0, 1])
@pytest.mark.parametrize("method", ["sgks", "cg"])
@pytest.mark.slow
def test_columns_ten_decades_apart_at_any_size(rng, form, lam, method):
    n, units = 30_000, 10 ** rng.uniform(0, 10, 30_000)
    spread = sp.random_array(
        (2 * n, n), density=2 / n, random_state=rng, data_sampler=rng.standard_normal
    )
    plain = sp.csr_array(sp.vstack([3 * sp.eye_array(n), spread]))
    b = rng.standard_normal(3 * n)
    stacked = sp.vstack([plain, sp.diags_array(lam**0.5 / units)])
    answer = sla.lsqr(stacked, np.pad(b, (0, n)), atol=1e-13, btol=1e-13)[0] / units
    result = solve(form(plain @ sp.diags_array(units)), b, None, lam, method=method, maxiter=300)
    assert result.converged
    assert distance(result.x, answer) < 1e-4


@pytest.mark.parametrize(
    ("lam", "shuffled"), [(1e2, False), (1e8, True), (1e13, True), (1e17, False)]
)
def test_a_narrow_band_is_factorized(rng, lam, shuffled):
    n = 20_000
    order = rng.permutation(n) if shuffled else np.arange(n)
    L, t = Gradient(n, order=2).tocsr()[:, order], np.linspace(0, 1, n)[order]
    b, weights = np.sin(9 * t) + 0.1 * rng.standard_normal(n), 1.0 * (rng.random(n) < 0.3)
    result = solve(sp.eye_array(n), b, L, lam, weights=weights, maxiter=150)
    augmented = sp.block_array([[sp.diags_array(weights), L.T], [L, -sp.eye_array(n - 2) / lam]])
    assert result.converged
    assert (
        distance(result.x, sla.spsolve(augmented.tocsc(), np.pad(weights * b, (0, n - 2)))[:n])
        < 1e-3
    )


def test_slow_progress_is_not_convergence():
    """Across a gap in the data, second differences move x a long way in tiny steps."""
    b, weights = np.sin(np.linspace(0, 9, 3000)), 1.0 * (abs(np.arange(3000) - 1500) > 300)
    options = {"weights": weights, "preconditioner": None, "method": "cg", "tol": 1e-3}
    L = Gradient(3000, order=2)
    result = solve(sp.eye_array(3000), b, L, 1, maxiter=3000, **options)
    answer = sla.spsolve((sp.diags_array(weights) + L.tocsr().T @ L.tocsr()).tocsc(), weights * b)
    assert result.history.relative_change[-2000:].max() < 1e-3
    assert not result.converged and result.error > distance(result.x, answer) > 0.1


@pytest.mark.parametrize("lam", [1e10, 1e20])
def test_a_huge_lambda_leaves_the_background(lam):
    p = problems.ct(100)
    result, image = solve(p.A, p.b, p.L, lam), p.A @ np.ones(10_000)
    assert result.converged
    assert_allclose(result.x, image @ p.b / (image @ image), rtol=1e-3)


def test_trend_filtering_converges(rng):
    t = np.linspace(0, 1, 2000)
    x = np.interp(t, [0, 0.3, 0.7, 1], [0, 1, -1, 0])
    b = x + 0.1 * rng.standard_normal(2000)
    result = solve(sp.eye_array(2000), b, Gradient(2000, order=2), 100, penalty=Lp(1, 1e-6))
    assert result.converged
    assert distance(result.x, x) < 0.03


def test_the_discrepancy_with_second_differences():
    p = problems.phillips(1200)
    result = solve(p.A, p.b, Gradient(1200, order=2), Discrepancy(p.noise_norm), maxiter=300)
    assert result.converged
    assert distance(result.x, p.x_true) < 0.06


@pytest.mark.parametrize("method", ["gks", SGKS(refine=None), SGKS(sketch=None)], ids=str)
def test_the_papers_methods_keep_their_iterates(method):
    (A, b), options = ill_posed(90, 80, decades=6), {"method": method, "tol": 0, "maxiter": 40}
    runs = [solve(A, b, Gradient(80), 1e-9, preconditioner=p, **options) for p in ("auto", None)]
    assert_array_equal(runs[0].x, runs[1].x)
    assert distance(runs[0].x, minimiser(A, b, difference_matrix((80,)), 1e-9)) > 1e-3


@pytest.mark.parametrize("shape", [(9,), (5, 7), (4, 5, 6)])
@pytest.mark.parametrize("order", [1, 2])
def test_differences_are_recognised_in_a_matrix(rng, shape, order):
    weights = rng.random(len(shape))
    L = difference_matrix(shape, weights, order)
    found = recognise(as_operator(-L[rng.permutation(L.shape[0])], "L"))
    assert (found.grid, found.order) == (shape, order)
    assert_allclose(found.weights, weights)
    assert recognise(as_operator(L[:-1], "L")) is None


@pytest.mark.parametrize("shape", [(3, 5), (11, 3)])
def test_the_spectrum_of_a_symmetric_blur_is_exact(rng, shape):
    psf = rng.random(shape)
    psf = psf + psf[::-1] + psf[:, ::-1] + psf[::-1, ::-1]
    values = np.linalg.svd(Convolution(psf, (6, 7)).tocsr().toarray(), compute_uv=False)
    assert_allclose(np.sort(blur_spectrum(psf, (6, 7)).ravel())[::-1], values**2, atol=1e-9)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_the_entries_of_composite_operators(rng, factor):
    blocks = [factor * rng.random((3, 6)), sp.eye_array(6), Gradient(6, order=2)]
    stack = as_operator([*blocks, Convolution([1, 2, 4], 6)], "A")
    for operator in (stack, stack.weighted(rng.random(stack.shape[0]))):
        columns = np.transpose([operator @ e for e in np.eye(operator.shape[1])])
        assert_allclose(operator.tocsr().toarray(), columns, atol=1e-14)
        assert_allclose(operator.toarray(), columns, atol=1e-14)


def test_a_path_may_end_at_a_singular_lambda():
    A, b = ill_posed(15, 25)
    last = solve_path(A, b, Gradient(25), [1.0, 0.0])[1]
    assert last.converged
    assert_allclose(A @ last.x, b, atol=1e-6)
