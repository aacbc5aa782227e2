"""This package's operators, and those of other libraries."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose

from reference import difference_matrix, distance, ill_posed, minimiser
from sgks_fast import Convolution, Gradient, IsotropicTV, Slices, check_adjoint, solve
from sgks_fast._operators import as_operator

METHODS = ["sgks", "gks", "cg", "hybrid-lsqr", "rlsqr"]
A, B = ill_posed(30, 30, decades=2)


def duck(matvec=A.dot, rmatvec=A.T.dot):
    return SimpleNamespace(shape=A.shape, matvec=matvec, rmatvec=rmatvec)


def pickled(operator):
    return pickle.loads(pickle.dumps(operator))


def pickled_with_another_scipy(operator):
    """SciPy's private attributes differ between its versions."""
    restored = type(operator).__new__(type(operator))
    restored.__setstate__({k: v for k, v in vars(operator).items() if not k.startswith("_")})
    return restored


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickled, pickled_with_another_scipy])
@pytest.mark.parametrize(
    "operator", [Gradient((2, 3)), Convolution([1, 2, 4], 6, centre=0), Slices([[1, 2]], 3)]
)
def test_a_copy_is_a_whole_linear_operator(rng, operator, duplicate):
    twin, matrix, x = duplicate(duplicate(operator)), operator.tocsr(), rng.random((6, 2))
    assert_allclose(twin @ x, matrix @ x)
    assert_allclose((2 * twin.T @ twin) @ x, 2 * matrix.T @ matrix @ x)


@pytest.mark.parametrize("shape", [(5,), (4, 6), (3, 1, 4), (2, 3, 4)])
@pytest.mark.parametrize("order", [1, 2])
def test_gradient(rng, shape, order):
    weights = rng.random(len(shape))
    L = Gradient(shape, weights, order=order)
    expected = difference_matrix(shape, weights, order).toarray()
    assert_allclose(L @ np.eye(L.shape[1]), expected, atol=1e-15)
    assert_allclose(L.T @ (1j * np.eye(L.shape[0])), 1j * expected.T)
    assert_allclose(L.tocsr().toarray(), expected)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap"), ("reflect", "reflect")]
)
@pytest.mark.parametrize(
    ("shape", "psf_shape"),
    [
        ((9,), (4,)),
        ((7, 6), (3, 4)),
        ((3, 4), (5, 7)),
        ((12, 11), (11, 10)),
        ((4, 3, 5), (2, 3, 3)),
        ((1, 1), (1, 1)),
    ],
)
def test_convolution_matches_scipy_with_an_exact_adjoint(rng, boundary, mode, shape, psf_shape):
    psf = rng.random(psf_shape)
    blur, identity = Convolution(psf, shape, boundary), np.eye(np.prod(shape))
    columns = [scipy.ndimage.convolve(e.reshape(shape), psf, mode=mode).ravel() for e in identity]
    assert_allclose((blur @ identity).T, columns, atol=1e-12)
    assert_allclose(blur.T @ identity, columns, atol=1e-12)
    assert_allclose(blur.tocsr().toarray().T, columns, atol=1e-12)
    b = rng.random(len(identity))
    result = solve(blur, b, Gradient(shape), 0.5, tol=1e-11)
    assert (
        distance(result.x, minimiser(np.transpose(columns), b, difference_matrix(shape), 0.5))
        < 1e-7
    )


def clobbering(matrix):
    def product(x):
        x[:] = matrix @ x
        return x

    return product


def reusing(matrix, buffer):
    return lambda x: np.dot(matrix, x, out=buffer)


SHARED = np.empty(30)
OPERATORS = {
    "scipy": sla.aslinearoperator(A),
    "duck": duck(),
    "columns": duck(lambda x: (A @ x)[:, None], lambda y: (A.T @ y).tolist()),
    "in place": duck(clobbering(A), clobbering(A.T)),
    "one buffer": duck(reusing(A, SHARED), reusing(A.T, SHARED)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OPERATORS)
def test_foreign_operators(method, name):
    result = solve(OPERATORS[name], B, None, 0.01, method=method, tol=1e-11)
    assert result.converged
    assert distance(result.x, minimiser(A, B, None, 0.01)) < 1e-8


def test_an_operator_that_returns_its_input():
    identity = duck(lambda x: x, lambda y: y)
    assert_allclose(solve(identity, B, identity, 3).x, B / 4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-5, 1e-12, 0])
@pytest.mark.parametrize("scale", [1, 1e-12])
def test_single_precision_in_disguise(method, tol, scale):
    single = (scale * A).astype(np.float32)
    operator = duck(
        *(lambda x, M=M: (M @ x.astype(np.float32)).astype(float) for M in (single, single.T))
    )
    result = solve(operator, scale * B, None, 0.01 * scale**2, method=method, tol=tol)
    assert result.converged
    assert distance(result.x, minimiser(A, B, None, 0.01)) < 1e-4


@pytest.mark.parametrize("declared", [True, False])
def test_complex_operator(rng, declared):
    matrix = A + 0.1j * rng.standard_normal(A.shape)
    operator = sla.aslinearoperator(matrix) if declared else duck(matrix.dot, matrix.conj().T.dot)
    result = solve(operator, B, Gradient(30), 0.01, tol=1e-11)
    assert distance(result.x, minimiser(matrix, B, difference_matrix((30,)), 0.01)) < 1e-8
    with pytest.raises(ValueError, match="not the transpose"):
        solve(duck(matrix.dot, matrix.T.dot), B, None, 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_nan_half_way(method):
    calls = iter(range(10**6))
    failing = duck(lambda x: A @ x * (np.nan if next(calls) > 9 else 1))
    with pytest.raises(ValueError, match=r"A\.matvec has non-finite"):
        solve(failing, B, None, 1e-4, method=method)


@pytest.mark.parametrize("error", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("name", ["A", "L"])
def test_a_wrong_adjoint_is_refused(rng, error, name):
    wrong = duck(rmatvec=(A.T + error * A.std() * rng.standard_normal(A.shape)).dot)
    assert error / 100 < check_adjoint(wrong) < error * 10
    assert check_adjoint(duck()) < 1e-14
    with pytest.raises(ValueError, match=rf"{name}\.rmatvec is not the transpose"):
        solve(**{"A": A, "b": B, "lam": 1, name: wrong})


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (sla.LinearOperator(A.shape, A.dot, dtype=float), "A.rmatvec is not implemented"),
        (SimpleNamespace(shape=A.shape, matvec=A.dot), "A needs an rmatvec"),
        (SimpleNamespace(matvec=A.dot), "A.shape must be"),
        (duck(lambda x: x[1:]), "A.matvec has 29 entries"),
        (duck(lambda x: A @ x + 1), "A is not linear"),
    ],
)
def test_broken_operators(operator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(operator, B, None, 1)


def test_pylops(rng):
    pylops = pytest.importorskip("pylops")
    blur = pylops.signalprocessing.Convolve2D((8, 9), rng.random((3, 3)), offset=(1, 1))
    sampled = pylops.Restriction(
        72, np.arange(0, 72, 2), dtype=complex
    ) @ pylops.signalprocessing.FFT(72)
    derivatives = [pylops.FirstDerivative((8, 9), axis, kind="forward") for axis in (0, 1)]
    for operator in (blur, sampled):
        b = rng.random(operator.shape[0])
        result = solve(operator, b, derivatives, 0.1, tol=1e-11)
        reference = minimiser(operator.todense(), b, difference_matrix((8, 9)), 0.1)
        assert result.converged
        assert distance(result.x, reference) < 1e-7


@pytest.mark.parametrize("kind", ["line", "linear", "strip"])
def test_astra(rng, kind):
    astra = pytest.importorskip("astra")
    geometry = astra.create_proj_geom("parallel", 1.0, 24, np.linspace(0.01, 3.1, 12))
    projector = astra.create_projector(kind, geometry, astra.create_vol_geom(16, 16))
    matrix = astra.matrix.get(astra.projector.matrix(projector)).astype(float)
    b = matrix @ rng.random(256)
    result = solve(astra.OpTomo(projector), b.reshape(12, 24), Gradient((16, 16)), 0.5, tol=1e-8)
    assert result.converged
    assert distance(result.x, minimiser(matrix, b, difference_matrix((16, 16)), 0.5)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("side", [16, 45])
def test_coefficients_in_single_precision(rng, side):
    pylops = pytest.importorskip("pylops")
    psf = rng.random((7, 7), np.float32) / 25
    blur = pylops.signalprocessing.Convolve2D((side, side), psf, offset=(3, 3), dtype="float32")
    b, matrix = rng.random(side**2), Convolution(psf, (side, side), "zero").tocsr()
    result = solve(blur, b, None, 0.01)
    assert result.converged
    assert distance(result.x, minimiser(matrix, b, None, 0.01)) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_real_model_with_complex_data(rng, method):
    Z = rng.standard_normal((20, 30)) + 1j * rng.standard_normal((20, 30))
    operator = SimpleNamespace(shape=Z.shape, matvec=Z.dot, rmatvec=lambda y: (y @ Z.conj()).real)
    b, weights = Z @ rng.random(30) + 0.1j, rng.random(20)
    result = solve(operator, b, None, 0.1, method=method, weights=weights, tol=1e-10)
    real = np.vstack([Z.real, Z.imag]), np.r_[b.real, b.imag], np.tile(weights, 2)
    assert result.x.dtype == float
    assert (
        distance(result.x, minimiser(real[2][:, None] * real[0], real[2] * real[1], None, 0.1))
        < 1e-7
    )
    with pytest.raises(ValueError, match="x0 is complex"):
        solve(operator, b, None, 0.1, x0=np.full(30, 1j))


def test_a_real_transform_with_total_variation_and_a_rule(rng):
    pylops = pytest.importorskip("pylops")
    x, transform = np.repeat(rng.random(8), 16), pylops.signalprocessing.FFT(128, real=True)
    b = transform @ (x + 0.05 * rng.standard_normal(128))
    result = solve(transform, b, Gradient(128), penalty=IsotropicTV())
    assert result.converged
    assert distance(result.x, x) < 0.6 * distance(transform.H @ b, x)


def test_a_complex_model_with_real_data(rng):
    Z = rng.standard_normal((20, 15)) + 1j * rng.standard_normal((20, 15))
    operator = sla.LinearOperator(Z.shape, lambda x: (Z @ x).real, Z.conj().T.dot, dtype=complex)
    b = rng.random(20)
    x, expected = solve(operator, b, None, 0.1).x, minimiser(np.c_[Z.real, -Z.imag], b, None, 0.1)
    assert distance(np.r_[x.real, x.imag], expected) < 1e-3


@pytest.mark.parametrize("psf_shape", [(3, 4), (11, 12)])
@pytest.mark.parametrize("centre", [(0, 3), (2, 0), "peak"])
def test_the_centre_of_a_psf(rng, psf_shape, centre):
    psf, image = rng.random(psf_shape), rng.random((14, 13))
    index = np.unravel_index(psf.argmax(), psf_shape) if centre == "peak" else centre
    origin = [at - size // 2 for at, size in zip(index, psf_shape, strict=True)]
    blur = Convolution(psf, image.shape, centre=centre)
    expected = scipy.ndimage.convolve(image, psf, origin=origin).ravel()
    assert_allclose(blur @ image.ravel(), expected)
    assert_allclose(blur.tocsr() @ image.ravel(), expected)
    assert check_adjoint(blur) < 1e-13


def test_a_flat_peak_is_centred_and_a_centre_outside_is_refused():
    assert Convolution(np.pad(np.ones((3, 5)), (0, 4)), (9, 9), centre="peak").centre == (1, 2)
    for centre in ((3, 0), (1,), (-1, 0), "middle"):
        with pytest.raises(ValueError, match="centre"):
            Convolution(np.ones((3, 3)), (5, 5), centre=centre)


@pytest.mark.parametrize("shape", [(300, 500), (500, 300)])
def test_the_entries_of_a_foreign_operator_are_found_if_they_are_few(rng, shape):
    matrix = sp.random_array(shape, density=0.01, random_state=rng, format="csr")
    assert (as_operator(sla.aslinearoperator(matrix), "A").tocsr() != matrix).nnz == 0
    assert as_operator(sla.aslinearoperator(rng.random(shape)), "A").tocsr() is None


@pytest.mark.parametrize(("n", "share"), [(1, 1), (7, 1), (50, 0.3), (300_001, 0.6)])
@pytest.mark.parametrize("rising", [True, False])
def test_a_matrix_that_picks_entries(rng, n, share, rising):
    columns = np.flatnonzero(rng.random(n) <= share)
    columns, m = columns if rising else rng.choice(columns, columns.size), columns.size
    matrix = sp.csr_array((rng.standard_normal(m), columns, np.arange(m + 1)), (m, n))
    x, weights, operator = rng.standard_normal(n), rng.random(m), as_operator(matrix, "A")
    for B, w, b in (operator, 1, None), (operator.weighted(weights), weights, rng.random(m)):
        residual, out = np.full(m, np.nan), np.full(n, np.nan)
        want = w * (matrix @ x) - (0 if b is None else b)
        assert_allclose(B.fused(x, b, residual, out), want @ want)
        assert_allclose(residual, want, atol=1e-13)
        assert_allclose(out, matrix.T @ (w * want), atol=1e-12)


def test_a_wide_operator_gives_its_entries_by_rows(rng):
    A, calls = rng.standard_normal((5, 300)), []
    wide = as_operator(sla.LinearOperator(A.shape, A.dot, lambda y: calls.append(y) or y @ A), "A")
    calls.clear()
    assert_allclose(wide.toarray(), A)
    assert len(calls) == 5
