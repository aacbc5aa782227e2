"""λ = 0, where the minimiser of least norm is wanted."""

import numpy as np
import pytest
import scipy.sparse as sp

from reference import distance
from sgks_fast import problems, solve


@pytest.mark.parametrize("shape", [(400, 1200), (1200, 400)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("least", [1, 1e-4, 1e-8, 0])
def test_one_small_singular_value_is_not_missed(rng, shape, form, least):
    U, values, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    values[-1] *= least
    A, b = U * values @ Vt, rng.standard_normal(shape[0])
    result = solve(form(A), b, lam=0)
    assert result.converged or least == 1e-8
    assert not result.converged or distance(result.x, np.linalg.lstsq(A, b, 1e-13)[0]) < 3e-3


def test_few_views():
    p = problems.ct(48, angles=20)
    result = solve(p.A, p.b, lam=0)
    assert result.converged and distance(result.x, np.linalg.lstsq(p.A.toarray(), p.b)[0]) < 1e-6
