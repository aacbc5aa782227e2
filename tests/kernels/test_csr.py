import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sgks_kernels as k

NONE = np.empty(0)


def ragged(rng, m, n, index=np.int32, value=np.float64):
    """Rows of very different lengths, some empty, with unsorted and repeated columns."""
    indptr = np.concatenate([[0], np.cumsum(rng.integers(0, 40, m) * (rng.random(m) < 0.8))])
    arrays = (
        indptr.astype(index),
        rng.integers(0, n, indptr[-1]).astype(index),
        rng.standard_normal(indptr[-1]).astype(value),
    )
    A = np.zeros((m, n))
    np.add.at(A, (np.repeat(np.arange(m), np.diff(indptr)), arrays[1]), arrays[2])
    return arrays, A


@pytest.mark.parametrize(
    ("m", "n", "threads"), [(1, 1, 1), (3, 50, 7), (600, 5000, 2), (900, 9, 64)]
)
@pytest.mark.parametrize("types", [(np.int32, np.float64), (np.int64, np.float32)])
def test_products_match_dense(rng, form, m, n, threads, types):
    csr, A = ragged(rng, m, n, *types)
    work = form(k.csr_workspace)(csr[0], csr[1], n, threads)
    x, b, weights = rng.standard_normal(n), rng.standard_normal(m), rng.random(m)
    image, out = np.full(m, np.nan), np.full(n, np.nan)

    form(k.csr_matvec)(*csr, x, image)
    assert_allclose(image, A @ x, atol=1e-11)
    form(k.csr_rmatvec)(*csr, b, out, work)
    assert_allclose(out, A.T @ b, atol=1e-11)

    square = form(k.csr_fused)(*csr, x, b, weights, image, out, work)
    residual = weights * (A @ x) - b
    assert_allclose(image, residual, atol=1e-11)
    assert_allclose(out, A.T @ (weights * residual), atol=1e-9)
    assert square == pytest.approx(residual @ residual)


@pytest.mark.parametrize("threads", [1, 3])
def test_short_rows_match_dense(rng, form, threads):
    A = sp.csr_array(np.triu(rng.standard_normal((200, 150)) * (rng.random((200, 150)) < 0.04)))
    x, image, out = rng.standard_normal(150), np.full(200, np.nan), np.full(150, np.nan)
    work = form(k.csr_workspace)(A.indptr, A.indices, 150, threads)
    square = form(k.csr_fused)(A.indptr, A.indices, A.data, x, NONE, NONE, image, out, work)
    assert_allclose(image, A @ x, atol=1e-12)
    assert_allclose(out, A.T @ (A @ x), atol=1e-11)
    assert square == pytest.approx(image @ image)


def test_gradient_assembly(rng, form):
    (a, A), (ell, L) = ragged(rng, 30, 40), ragged(rng, 70, 40)
    x, b, out = rng.standard_normal(40), rng.standard_normal(30), np.empty(40)
    form(k.csr_fused)(*a, x, b, NONE, NONE, out, form(k.csr_workspace)(*a[:2], 40, 2))
    square = form(k.csr_add_normal)(*ell, 0.3, x, out, form(k.csr_workspace)(*ell[:2], 40, 3))
    assert_allclose(out, A.T @ (A @ x - b) + 0.3 * L.T @ (L @ x))
    assert square == pytest.approx(np.sum((L @ x) ** 2))


def test_strided_arrays(rng):
    csr, A = ragged(rng, 20, 30)
    x, out = rng.standard_normal(30), np.empty(20)
    k.serial.csr_matvec(*(np.repeat(array, 2)[::2] for array in (*csr, x)), out)
    assert_allclose(out, A @ x, atol=1e-12)


def test_buffers_stay_small_on_many_cores(rng):
    n = 20_000
    scattered = sp.random_array((2000, n), density=0.005, format="csr", random_state=rng)
    assert (
        k.csr_workspace(scattered.indptr, scattered.indices, n, 64)[1].size <= 0.75 * scattered.nnz
    )
    banded = sp.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    plan, buffer, _ = k.csr_workspace(banded.indptr, banded.indices, n, 64)
    assert len(plan) == 64
    assert buffer.size < 2.1 * n


def test_wrong_lengths_are_refused(rng, form):
    csr, _ = ragged(rng, 5, 4)
    work = form(k.csr_workspace)(*csr[:2], 4, 1)
    with pytest.raises(ValueError, match="each row"):
        form(k.csr_matvec)(*csr, np.ones(4), np.empty(3))
    with pytest.raises(ValueError, match="match the matrix"):
        form(k.csr_rmatvec)(*csr, np.ones(5), np.empty(3), work)
    with pytest.raises(ValueError, match="each row"):
        form(k.csr_fused)(*csr, np.ones(4), np.ones(2), NONE, NONE, np.empty(4), work)
