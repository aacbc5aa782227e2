"""The sparse factor and the multigrid cycle, for one vector and for a block."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from reference import difference_matrix
from sgks_fast._linalg.multigrid import Multigrid
from sgks_fast._linalg.panels import panels, vectors
from sgks_fast._linalg.sparse_factor import Analysis, SparseFactor


def matrices(rng):
    for shape, order in ((1,), 1), ((70,), 2), ((23, 19), 2), ((9, 8, 7), 1):
        yield difference_matrix(shape, order=order)
    for n, density in (40, 0.0), (90, 0.02), (150, 0.3):
        yield sp.random_array((n, n), density=density, random_state=rng, format="csr")


def test_the_factor_solves_and_knows_its_size(rng):
    for L in matrices(rng):
        n = L.shape[1]
        units = sp.diags_array(10 ** rng.uniform(-9, 9, n))
        M = sp.csr_array(units @ (L.T @ L + sp.eye_array(n)) @ units)
        analysis, X = Analysis(M, np.inf), rng.normal(size=(5, n)) / units.diagonal()
        factor = SparseFactor(M, analysis)
        assert_allclose(vectors(factor.solve(panels(X @ M)))[:5], X, rtol=1e-7)
        assert_allclose(factor.solve(X[:1] @ M), X[:1], rtol=1e-7)
        ordered = M.toarray()[analysis.order][:, analysis.order]
        assert analysis.entries == np.count_nonzero(np.linalg.cholesky(ordered))
        assert not factor.lost.size


def test_a_singular_matrix_is_tied_once_in_each_piece():
    L = sp.block_diag([difference_matrix((6, 5)), difference_matrix((9,))], format="csr")
    M = sp.csr_array(L.T @ L)
    assert (SparseFactor(M, Analysis(M, np.inf)).lost < 30).tolist() == [True, False]
    assert Analysis(M, 50).entries == np.inf


@pytest.mark.parametrize("shape", [(500,), (25, 24), (8, 9, 10)])
def test_the_cycle_is_symmetric_and_near_the_inverse(rng, shape):
    L = difference_matrix(shape)
    L, n = sp.diags_array(10 ** rng.uniform(-1.5, 1.5, L.shape[0])) @ L, L.shape[1]
    M = sp.csr_array(L.T @ L + 1e-4 * sp.eye_array(n))
    cycle = Multigrid(M, np.ones(n))
    K = vectors(cycle.solve(panels(np.eye(n))))[:n]
    assert_allclose(K, K.T, atol=1e-9 * K.max())
    assert_allclose(cycle.solve(np.eye(1, n)), K[:1], atol=1e-9 * K.max())
    values = np.linalg.eigvals(K @ M).real
    assert values.min() > 0.1 and values.max() < 1 + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_multigrid_stays_definite_where_links_are_lost_in_rounding(seed):
    rng, D = np.random.default_rng(seed), difference_matrix((30, 31))
    links = np.where(rng.random(D.shape[0]) < 0.5, 1e-20, 10 ** rng.uniform(-1, 1, D.shape[0]))
    matrix = sp.csr_array(D.T @ sp.diags_array(links) @ D + 1e-20 * sp.eye_array(D.shape[1]))
    v = rng.standard_normal(D.shape[1])
    assert 0 < v @ Multigrid(matrix, np.ones(v.size)).solve(v[None])[0] < np.inf
