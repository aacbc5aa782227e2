import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgks_kernels as k
from sgks_fast._linalg.panels import panels, vectors
from sgks_kernels.dense._matrix import dense_column_squares, dense_round
from sgks_kernels.dense._panels import dense_panels

NONE = np.empty(0)
SHAPES = [(2, 3), (7, 301), (2311, 130), (38, 4099)]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
@pytest.mark.slow
def test_the_fused_product(rng, order, dtype, error):
    def close(ours, want):
        assert_allclose(ours, want, atol=error * abs(want).max())

    for m, n in SHAPES:
        A, x = np.array(rng.normal(size=(m, n)), dtype, order=order), 1e60 * rng.normal(size=n)
        b, weights, work = (
            1e50 * rng.normal(size=m),
            1e-10 * rng.random(m),
            k.dense_workspace(A, 3, dtype),
        )
        residual, out, want = np.empty(m), np.empty(n), weights * (A @ x) - b
        square = k.dense_fused(A, x, b, weights, residual, out, work)
        close(np.r_[square / (want @ want), residual / 1e50], np.r_[1, want / 1e50])
        close(out, (weights * want) @ A)
        k.dense_fused(A, x, NONE, NONE, residual, NONE, work)
        close(residual, A @ x)
        k.dense_fused(A, NONE, b, NONE, NONE, out, work)
        close(out, -b @ A)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 9), (9, 1)])
def test_a_transpose_that_is_in_both_orders(rng, shape):
    A, x, out = rng.normal(size=shape), rng.normal(size=shape[0]), np.empty(shape[0])
    transposed = numba.njit(lambda A, *rest: k.dense_fused(A.T, *rest))
    transposed(A, x, NONE, NONE, NONE, out, k.dense_workspace(A.T, 1, np.float64))
    assert_allclose(out, A @ (x @ A))


@pytest.mark.slow
def test_the_serial_form_gives_the_same_bits_and_lengths_are_checked(rng):
    A, x, (one, other) = rng.normal(size=(50, 9000)), rng.normal(size=9000), np.empty((2, 9000))
    work = k.dense_workspace(A, 2, np.float64)
    k.dense_fused(A, x, NONE, NONE, NONE, one, work)
    k.serial.dense_fused(A, x, NONE, NONE, NONE, other, work)
    assert np.array_equal(one, other)
    for vectors_ in (x[1:], NONE, NONE, NONE, one), (x, x, NONE, NONE, one):
        with pytest.raises(ValueError, match=r"match the matrix|each row"):
            k.dense_fused(A, *vectors_, work)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-3), (np.float64, 1e-11)])
def test_a_block(rng, transposed, dtype, error):
    for shape in SHAPES:
        A = rng.normal(size=shape).astype(np.float32)
        B = A.T if transposed else A
        V, out = rng.normal(size=(19, B.shape[1])), np.zeros((4, len(B) - 1, 8), dtype)
        dense_panels(A, transposed, panels(V).astype(dtype), out)
        assert_allclose(vectors(out)[:19], V @ B[:-1].T, atol=error)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.slow
def test_rounding_and_columns(rng, order):
    A, weights = np.array(rng.normal(size=(301, 4099)), order=order), rng.random(301)
    rounded, squares = np.empty(A.shape, np.float32), np.zeros(4099)
    dense_round(A, 0.5, rounded)
    dense_column_squares(A, weights, squares)
    assert np.array_equal(rounded, (A / 2).astype(np.float32))
    assert_allclose(squares, weights**2 @ A**2)
