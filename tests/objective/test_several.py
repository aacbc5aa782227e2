"""A penalty for each block of L, against L-BFGS-B on the objective as it is written."""

import numpy as np
import pytest
import scipy.sparse as sp

from reference import difference_matrix, distance, lbfgsb, minimiser, smoothed_norm
from sgks_fast import Gradient, IsotropicTV, Lp, problems, solve


@pytest.mark.slow
@pytest.mark.parametrize("size", [12, 36])
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("second", [Lp(1, 0.01), None], ids=str)
def test_two_penalties(size, bounds, second):
    p, small = problems.ct(size, angles=20), 0.5 * sp.eye_array(size**2)
    result = solve(p.A, p.b, [p.L, small], 0.2, penalty=[IsotropicTV(0.01), second], bounds=bounds)
    first, second = result.penalty
    terms = [
        smoothed_norm(p.L._bind(padded=True).tocsr(), 1, first.eps, 2),
        smoothed_norm(small, 1, second.eps) if second else smoothed_norm(small),
    ]

    def objective(x):
        residual, (values, gradients) = p.A @ x - p.b, zip(*(f(x) for f in terms), strict=True)
        return residual @ residual + 0.2 * sum(values), 2 * p.A.T @ residual + 0.2 * sum(gradients)

    assert result.converged and result.objective == pytest.approx(objective(result.x)[0])
    assert distance(result.x, lbfgsb(objective, np.zeros(size**2), *(bounds or ()))) < 5e-3


def test_lists_that_say_nothing_new():
    p, D = problems.ct(12), difference_matrix((12, 12))
    squares = solve(p.A, p.b, [p.L, None], 2.0, penalty=[None, None])
    assert distance(squares.x, minimiser(p.A, p.b, sp.vstack([D, sp.eye_array(144)]), 2.0)) < 1e-4
    alone = solve(p.A, p.b, p.L, 0.1, penalty=Lp(1))
    assert (solve(p.A, p.b, [p.L], 0.1, penalty=[Lp(1)]).x == alone.x).all()
    halves = solve(p.A, p.b, [D[:132], D[132:]], 0.1, penalty=[alone.penalty] * 2)
    assert distance(halves.x, alone.x) < 3e-3


def test_a_phase_turns_x_with_the_data():
    p, terms = problems.ct(12), [IsotropicTV(0.01), Lp(1, 0.02)]
    real, turned = (solve(p.A, k * p.b, [p.L, None], 0.1, penalty=terms) for k in (1, 0.6 + 0.8j))
    assert distance(turned.x, (0.6 + 0.8j) * real.x) < 3e-3


def test_lam_is_chosen():
    p = problems.ct(36, angles=20)
    result = solve(p.A, p.b, [p.L, None], penalty=[IsotropicTV(), Lp(1)])
    assert result.converged
    assert distance(result.x, p.x_true) < 0.7 * distance(solve(p.A, p.b, p.L).x, p.x_true)


@pytest.mark.parametrize(
    ("L", "penalty", "error", "message"),
    [
        ([Gradient(3), None], [Lp(1)], ValueError, "penalty has 1 entries and L has 2"),
        (Gradient(3), [Lp(1), None], ValueError, "penalty has 2 entries and L has 1"),
        ([[1, 0, 0], [0, 1, 0]], [Lp(1), None], ValueError, "L has 1"),
        ([Gradient(3), None], [None, IsotropicTV()], ValueError, "needs the grid"),
        ([Gradient(3), None], [Lp(1), "tv"], TypeError, "penalty must be"),
    ],
)
def test_bad_input(L, penalty, error, message):
    with pytest.raises(error, match=message):
        solve(np.eye(3), np.ones(3), L, 1.0, penalty=penalty)
