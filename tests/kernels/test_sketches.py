import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from numpy.testing import assert_allclose

import sgks_kernels as k
from sgks_kernels.sketches._sketch import srht_apply


@pytest.mark.parametrize(
    ("n", "s"),
    [(1, 1), (2, 2), (5, 3), (64, 64), (997, 40), (4096, 700), (100_003, 806), (70_001, 9000)],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_srtt_is_the_subsampled_dct(rng, form, n, s, threads):
    length = k.srtt_length(n, s)
    signs, x = rng.choice(np.array([-1, 1], np.int8), n), rng.standard_normal(n)
    rows = rng.choice(length, s, replace=False)
    rows[0], rows[-1] = length - 1, 0
    out = np.full(s, np.nan)
    form(k.srtt_apply)(x, out, k.srtt_plan(signs, rows, threads))
    expected = np.sqrt(length / s) * scipy.fft.dct(signs * x, n=length, norm="ortho")[rows]
    assert_allclose(out, expected, atol=1e-12)


def test_srtt_refuses_rows_outside_the_transform():
    with pytest.raises(ValueError, match="rows must lie"):
        k.srtt_plan(np.ones(8, np.int8), np.array([99]), 1)


@pytest.mark.parametrize(("n", "s"), [(1, 1), (50, 7), (30_000, 20)])
def test_sparse_sketch(rng, form, n, s):
    codes, x, out = rng.integers(0, 2 * s, n, np.uint16), rng.standard_normal(n), np.empty(s)
    form(k.sparse_sketch)(codes, x, out)
    assert_allclose(out, np.bincount(codes // 2, (-1.0) ** codes * x, s), atol=1e-11)
    codes[0] = 2 * s
    with pytest.raises(ValueError, match="codes must lie"):
        form(k.sparse_sketch)(codes, x, out)


@pytest.mark.parametrize(("n", "length"), [(3, 4), (256, 256), (1500, 2048)])
def test_srht(rng, form, n, length):
    signs, x = rng.choice(np.array([-1, 1], np.int8), n), rng.standard_normal(n)
    rows, out = rng.choice(length, min(length, 30), replace=False), np.empty(min(length, 30))
    form(srht_apply)(signs, rows, x, out)
    expected = scipy.linalg.hadamard(length)[rows, :n] @ (signs * x) / np.sqrt(rows.size)
    assert_allclose(out, expected, atol=1e-12)
