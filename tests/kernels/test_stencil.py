import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgks_kernels as k
from reference import difference_matrix
from sgks_kernels.grids._curvature import curvature_matvec, curvature_rmatvec
from sgks_kernels.grids._stencil import stencil_fused


@pytest.mark.parametrize(
    "shape", [(1,), (7,), (1, 6), (6, 1), (5, 4), (97, 131), (3, 70, 41), (2, 3, 1, 4), (900, 7)]
)
def test_matches_kronecker_products(rng, form, shape):
    weights = rng.random(len(shape))
    L, grid = difference_matrix(shape, weights), (np.array(shape), weights)
    x, y = rng.standard_normal(L.shape[1]), rng.standard_normal(L.shape[0])
    image, out = np.full_like(y, np.nan), np.full_like(x, np.nan)
    form(k.stencil_matvec)(*grid, x, image)
    assert_allclose(image, L @ x, atol=1e-13)
    form(k.stencil_rmatvec)(*grid, y, out)
    assert_allclose(out, L.T @ y, atol=1e-13)
    square = form(k.stencil_add_normal)(*grid, 0.7, x, out)
    assert_allclose(out, L.T @ (y + 0.7 * (L @ x)), atol=1e-13)
    assert square == pytest.approx(image @ image)
    assert form(stencil_fused)(*grid, x, y, out) == pytest.approx(square)
    assert_allclose(y, image)
    assert_allclose(out, L.T @ image, atol=1e-13)


def test_padded_layout_aligns_the_differences_of_a_pixel(rng, form):
    x = rng.standard_normal((4, 50, 30))
    grid, out, back = (np.array(x.shape), np.ones(3)), np.full(3 * x.size, np.nan), np.empty(x.size)
    form(k.stencil_matvec)(*grid, x.ravel(), out)
    expected = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in (2, 1, 0)]
    assert_allclose(out, np.ravel(expected))
    y = rng.standard_normal(out.size)
    form(k.stencil_rmatvec)(*grid, y, back)
    assert back @ x.ravel() == pytest.approx(out @ y)


def test_wrong_lengths_are_refused(form):
    with pytest.raises(ValueError, match="shape of the grid"):
        form(k.stencil_matvec)(np.array([3, 3]), np.ones(2), np.ones(9), np.empty(11))


@pytest.mark.parametrize("shape", [(2,), (7,), (2, 6), (97, 131), (3, 70, 41), (900, 1, 7)])
@pytest.mark.parametrize("padded", [False, True])
def test_second_differences(rng, form, shape, padded):
    weights, x = rng.random(len(shape)), rng.standard_normal(shape)
    blocks = [weights[axis] * np.diff(x, 2, axis) for axis in reversed(range(x.ndim))]
    if padded:
        for block, axis in zip(range(x.ndim), reversed(range(x.ndim)), strict=True):
            whole = np.zeros(shape)
            np.moveaxis(whole, axis, 0)[1:-1] = np.moveaxis(blocks[block], axis, 0)
            blocks[block] = whole
    expected, grid = np.concatenate([each.ravel() for each in blocks]), (np.array(shape), weights)
    out, back, y = np.full_like(expected, np.nan), np.empty(x.size), rng.random(expected.size)
    form(curvature_matvec)(*grid, x.ravel(), out)
    assert_allclose(out, expected, atol=1e-13)
    form(curvature_rmatvec)(*grid, y, back)
    assert back @ x.ravel() == pytest.approx(out @ y)
