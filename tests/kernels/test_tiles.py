import numpy as np
import pytest
import scipy.sparse as sp

import sgks_kernels as k
from sgks_fast import Convolution, problems
from sgks_kernels.sparse._packing import tiles_layout

NONE = np.empty(0)


def matrices(rng):
    yield problems.parallel_beam(37, np.arange(0, 180, 7.0))
    yield Convolution(rng.standard_normal((3, 3, 5)), (4, 9, 14)).tocsr()
    yield sp.random_array((60, 101), density=0.2, format="csr", random_state=rng)
    yield sp.csr_array((5, 3))
    yield sp.csr_array([[2.0]])
    columns = rng.integers(0, 30, 600, np.int32)  # Unsorted, repeated, and with empty rows.
    yield sp.csr_array(
        (rng.random(600), columns, np.array([0, 0, 500, 500, 600], np.int32)), (4, 30)
    )


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("scale", [1.0, 1e-60, 1e60])
def test_products_match_scipy(rng, form, threads, scale):
    for A in matrices(rng):
        (m, n), weights = A.shape, rng.random(A.shape[0]) if threads > 1 else NONE
        tiles = k.tiles_pack(A.indptr, A.indices, scale * A.data, weights, n, threads)
        B = scale * (weights[:, None] if weights.size else 1) * A.toarray()
        x, y, out = rng.standard_normal(n) / scale, np.full(m, np.nan), np.full(n, np.nan)

        def close(ours, theirs):
            return np.linalg.norm(ours - theirs) <= 1e-4 * np.linalg.norm(theirs)

        assert form(k.tiles_product)(tiles, x, y, out) == pytest.approx(y @ y)
        assert close(y, B @ x)
        assert close(out, B.T @ y)
        form(k.tiles_product)(tiles, 2 * x, y, NONE)
        assert close(y, 2 * B @ x)
        y = rng.standard_normal(m)
        form(k.tiles_product)(tiles, NONE, y, out)
        assert close(out, B.T @ y)


@pytest.mark.parametrize("shape", [(41, 30), (7, 97), (3, 20, 50)])
def test_the_width_is_found_from_the_indices(rng, shape):
    A = Convolution(rng.random((1,) * (len(shape) - 2) + (6, 4)), shape).tocsr()
    assert tiles_layout(A.indptr, A.indices, A.shape[1])[0] == shape[-1]


def test_bad_input_is_refused(form):
    A, x = sp.csr_array(np.eye(4)), np.ones(4)
    with pytest.raises(ValueError, match="outside the matrix"):
        k.tiles_pack(A.indptr, A.indices, A.data, NONE, 3, 1)
    with pytest.raises(ValueError, match="finite"):
        k.tiles_pack(A.indptr, A.indices, A.data * np.nan, NONE, 4, 1)
    tiles = k.tiles_pack(A.indptr, A.indices, A.data, NONE, 4, 1)
    for vectors in ((x[:3], x, x), (x, x[:3], x), (NONE, NONE, x)):
        with pytest.raises(ValueError, match="must match"):
            form(k.tiles_product)(tiles, *vectors)
