import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgks_kernels as k
from sgks_kernels.dense._qr import cholesky_extend
from sgks_kernels.dense._refine import conjugate_gradients, fossils


def factorize(kind, B, lengths=None):
    """The packed factor, and Q recovered by transforming the identity."""
    rows, d = B.shape
    factor, extra = np.empty((d, rows)), np.empty(d if kind == "householder" else (d, rows))
    Q = np.eye(rows)
    for j in range(d):
        column = B[: lengths[j] if lengths else rows, j].copy()
        getattr(k, f"{kind}_append")(factor, extra, j, column)
        for row in Q:
            getattr(k, f"{kind}_apply")(factor, extra, j, row)
    return factor, np.triu(factor.T), Q


@pytest.mark.parametrize("kind", ["householder", "givens"])
@pytest.mark.parametrize("gap", [1, 1e-9, 1e-15, 0])
@pytest.mark.parametrize("scale", [1, 1e-170])
def test_stable_with_a_nearly_dependent_column(rng, kind, gap, scale):
    B = rng.standard_normal((20, 8))
    B[:, 4] = B[:, :4].sum(1) + gap * B[:, 4]
    _, R, Q = factorize(kind, scale * B)
    assert_allclose(Q.T @ Q, np.eye(20), atol=1e-14)
    assert_allclose(Q @ R / scale, B, atol=1e-14)


def test_givens_lets_the_matrix_gain_rows(rng):
    lengths = [2, 4, 6, 8, 10]
    B = rng.standard_normal((10, 5)) * (np.arange(10)[:, None] < lengths)
    factor, _, Q = factorize("givens", B, lengths)
    b = rng.standard_normal(10)
    y = (Q.T @ b)[:5]
    k.solve_upper(factor, y)
    assert_allclose(y, np.linalg.lstsq(B, b, rcond=None)[0])


def test_cholesky_solves_and_detects_dependence(rng):
    B = rng.standard_normal((20, 7))
    B[:, 6] = B[:, 0] - B[:, 1]
    gram, factor, y = B.T @ B, np.zeros((7, 7)), np.ones(6)
    assert cholesky_extend(gram, factor, 0, 6, 1e-14)
    assert not cholesky_extend(gram, factor, 6, 7, 1e-14)
    k.solve_upper_transposed(factor, y)
    k.solve_upper(factor, y)
    assert_allclose(gram[:6, :6] @ y, 1)


def test_refinement_reaches_the_solution_with_a_rough_factor(rng):
    B, r, y = rng.standard_normal((200, 10)), rng.standard_normal(10), np.zeros(10)
    factor, _, _ = factorize("householder", rng.standard_normal((12, 200)) @ B)
    assert conjugate_gradients(B.T @ B, factor, r.copy(), y, 60)
    assert_allclose(B.T @ B @ y, r)


@pytest.mark.parametrize("q", [0, 1, 3, 8])
def test_one_fossils_step_follows_the_heavy_ball_recurrence(rng, q):
    B, c = rng.standard_normal((200, 6)), rng.standard_normal(6)
    factor, R, _ = factorize("householder", rng.standard_normal((30, 200)) @ B / 30**0.5)
    inverse = np.linalg.inv(R[:6])
    H, z, previous = inverse.T @ B.T @ B @ inverse, c, c
    for _ in range(q):
        z, previous = z + 0.8**2 * (c - H @ z) + 0.2 * (z - previous), z
    z = max(z, c, key=lambda v: (v @ c) ** 2 / (v @ H @ v))
    once = fossils(B.T @ B, factor, c.copy(), q, 0.2, 0.0, 1)
    assert_allclose(once, inverse @ z * (z @ c) / (z @ H @ z))
    repeated = fossils(B.T @ B, factor, c.copy(), q, 0.2, 1e-12, 500)
    assert_allclose(repeated, inverse @ np.linalg.solve(H, c))
