import numpy as np
import pytest
import scipy.sparse as sp

import sgks_kernels as k
from sgks_fast import problems


def matrices(rng):
    yield problems.parallel_beam(70, np.arange(0, 180, 23.0))
    yield sp.random_array((60, 2053), density=0.02, format="csr", random_state=rng)
    yield sp.csr_array((5, 3))
    yield sp.csr_array([[2.0]])
    columns = rng.integers(0, 30, 600, np.int32)  # Unsorted, repeated, and with empty rows.
    yield sp.csr_array(
        (rng.random(600), columns, np.array([0, 0, 500, 500, 600], np.int32)), (4, 30)
    )


@pytest.mark.parametrize(
    ("dtype", "tol"), [(np.float32, 2e-6), pytest.param(np.float64, 1e-14, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("count", "threads", "scale"), [(1, 1, 1.0), (16, 2, 1e-60), (37, 3, 1e60)]
)
def test_products_match_scipy(rng, form, dtype, tol, count, threads, scale):
    for A in matrices(rng):
        blocks = k.slices_pack(A.indptr, A.indices, scale * A.data, A.shape[1])
        work = k.slices_workspace(blocks, threads, dtype)
        for kernel, B in ((k.slices_matvec, A), (k.slices_rmatvec, A.T)):
            # Each slice has units of its own, and one is empty.
            x = rng.standard_normal((count, B.shape[1])) * 10 ** rng.uniform(-50, 50, (count, 1))
            x[1:2], out = 0, np.full((count, B.shape[0]), np.nan)
            form(kernel)(blocks, x.ravel(), out.ravel(), work)
            expected = scale * (B @ x.T).T
            errors, sizes = (np.linalg.norm(v, axis=1) for v in (out - expected, expected))
            assert (errors <= tol * sizes).all()


def test_bad_input_is_refused(form):
    A, x = sp.csr_array(np.eye(4)), np.ones(8)
    with pytest.raises(ValueError, match="outside the matrix"):
        k.slices_pack(A.indptr, A.indices, A.data, 3)
    blocks = k.slices_pack(A.indptr, A.indices, A.data, 4)
    work = k.slices_workspace(blocks, 1, np.float32)
    for kernel in (k.slices_matvec, k.slices_rmatvec):
        with pytest.raises(ValueError, match="whole number of slices"):
            form(kernel)(blocks, x, x[:4], work)
        with pytest.raises(ValueError, match="slices_workspace"):
            form(kernel)(blocks, x, x.copy(), np.empty((1, 64)))
