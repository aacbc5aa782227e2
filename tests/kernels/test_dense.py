import numpy as np
import pytest
from numpy.testing import assert_allclose

from sgks_kernels.dense import _basis, _vector
from sgks_kernels.grids import _correlate
from sgks_kernels.terms import _lp

SIZES = [(1, 1), (3, 17), (4, 5000), (11, 20_011)]


@pytest.mark.parametrize(("d", "n"), SIZES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_basis_passes(rng, form, d, n, dtype):
    W, y, r = rng.standard_normal((d, n)).astype(dtype), rng.random(d), rng.standard_normal(n)
    long, short = np.full(n, np.nan), np.full(d, np.nan)
    form(_basis.basis_matvec)(W, y, long)
    assert_allclose(long, y @ W.astype(float), atol=1e-12)
    form(_basis.basis_rmatvec)(W, r, short)
    assert_allclose(short, W.astype(float) @ r, atol=1e-10)


@pytest.mark.parametrize(("d", "n"), SIZES)
def test_basis_updates(rng, form, d, n):
    W, HW, V = (rng.standard_normal((rows, n)) for rows in (d, d, 2))
    y, mix = rng.random(d), rng.random((min(d, 3), d))
    gram, sums, (x, g) = np.empty(4 * d), np.empty(3), V.copy()
    form(_basis.basis_gram)(W, (*V, *V), gram)
    assert_allclose(gram, np.tile((V @ W.T).ravel(), 2), atol=1e-10)

    form(_basis.basis_advance)(W, HW, y, x, g, sums)
    step, change = y @ W, y @ HW
    assert_allclose([x, g], [V[0] + step, V[1] + change], atol=1e-12)
    assert_allclose(sums, [step @ step, x @ x, step @ (2 * V[1] + change)])
    form(_basis.basis_add)(W, -y, x)
    assert_allclose(x, V[0], atol=1e-12)

    expected = mix @ W
    form(_basis.basis_compress)(W, mix)
    assert_allclose(W[: len(mix)], expected, atol=1e-12)


@pytest.mark.parametrize("n", [0, 5, 9001])
def test_vector_arithmetic(rng, form, n):
    u, v, out = rng.standard_normal((3, n))
    expected = 2 * u - 3 * v
    assert form(_vector.dot)(u, v) == pytest.approx(u @ v)
    for target in (out, u):
        assert form(_vector.combine)(2.0, u, -3.0, v, target) == pytest.approx(expected @ expected)
        assert_allclose(target, expected, atol=1e-14)


@pytest.mark.parametrize("width", [3500, 5])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_correlate(rng, width, dtype, error):
    source = rng.standard_normal(2 * width + 6, dtype)
    taps = rng.random(7, dtype)
    out = np.empty(2 * width)
    lines = np.array([[0, width], [width, 0]])
    for part in range(3):
        _correlate.correlate(source, (np.arange(7), taps, lines, width), 2.0, out, 3, part)
    assert_allclose(np.roll(out, width), 2 * np.correlate(source, taps), atol=error)


@pytest.mark.parametrize("q", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("groups", [1, 3])
def test_lp_derivatives_match_differences(rng, form, q, groups):
    t, U, y = rng.standard_normal(15_000), rng.standard_normal((2, 15_000)), rng.random(2)

    def value(y):
        return 2 / q * np.sum((np.sum((t + y @ U).reshape(groups, -1) ** 2, 0) + 0.25) ** (q / 2))

    out, slope, steps = np.empty((6, 2)), np.empty_like(t), 1e-4 * np.eye(2)
    form(_lp.lp_model)(t, U, y, groups, q, 0.5, out)
    assert out[0, 0] == pytest.approx(value(y))
    assert_allclose(out[1], [(value(y + h) - value(y - h)) / 4e-4 for h in steps], rtol=1e-6)
    hessian = [
        [value(y + h + g) - value(y + h - g) - value(y - h + g) + value(y - h - g) for g in steps]
        for h in steps
    ]
    assert_allclose(out[2:4] + out[4:], np.tril(hessian) / 8e-8, atol=0.01)
    assert form(_lp.lp_slope)(t + y @ U, groups, q, 0.5, slope) == pytest.approx(value(y))
    assert_allclose(U @ slope, out[1])
    assert_allclose(np.tril(U * (slope / (t + y @ U)) @ U.T), out[2:4])
