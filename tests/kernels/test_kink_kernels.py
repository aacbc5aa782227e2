"""The stand-in for a sum of norms, and elimination in a narrow band, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sgks_kernels.sparse._band import band_factorize, band_solve
from sgks_kernels.terms._norms import norms_advance, norms_along


def naive(t, y, rho):
    slope = (shifted := y + rho * t) / np.maximum(np.linalg.norm(shifted, axis=0), 1)
    return slope, 2 * np.sum(slope * t) - np.sum((slope - y) ** 2) / rho


@pytest.mark.parametrize("members", [1, 2, 5])
@pytest.mark.parametrize("count", [3, 5000])
def test_norms(form, rng, members, count):
    t, p, y, out = 0.4 * rng.standard_normal((4, members, count))
    slope, value = naive(there := t + 0.3 * p, y, 2.0)
    form(norms_along)(t, 0.3, p, y, 2.0, line := np.empty(4))
    bend = np.sum((naive(there + 1e-8 * p, y, 2.0)[0] - slope) * p) / 1e-8
    assert_allclose(
        [line[0], line[1], line[2] + line[3]], [value, np.sum(slope * p), bend], 1e-5, 1e-7
    )
    form(norms_advance)(t, 0.3, p, y, 2.0, out, sums := np.empty(3))
    assert_allclose([t, out], [there, slope], atol=1e-14)
    assert_allclose([sums[0], 2 * sums[1] - sums[2] / 2], [np.linalg.norm(t, axis=0).sum(), value])


@pytest.mark.parametrize(("n", "width"), [(1, 0), (2, 3), (40, 1), (40, 4)])
def test_a_band_whose_diagonal_is_nearly_zero(rng, n, width):
    rows, columns = np.nonzero(abs(np.subtract.outer(range(n), range(n))) <= width)
    matrix, band = np.zeros((n, n)), np.zeros((n, 3 * width + 1))
    matrix[rows, columns] = rng.standard_normal(rows.size) * np.where(rows == columns, 1e-20, 1)
    band[rows, columns - rows + width] = matrix[rows, columns]
    v, pivots = matrix @ (x := rng.random(n)), np.empty(n, np.int8)
    assert band_factorize(band, pivots) and not band_factorize(0 * band, pivots.copy())
    band_solve(band, pivots, v)
    assert_allclose(v, x, rtol=1e-6)
