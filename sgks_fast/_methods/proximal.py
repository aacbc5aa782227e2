"""Proximal conjugate gradients, for ℓ1 of x itself or of its coefficients in an orthogonal basis.

It is the projected method of `ncg.py`, with shrinking in place of the cut to the bounds. On
wavelets it takes about half the steps of FISTA, and a third of those of the multipliers.
"""

import numpy as np

from sgks_kernels.terms._proximal import proximal_conjugacy, proximal_turn

from .._input.problem import adjoint
from .._plan import Preconditioner
from .._runtime.clock import timed
from .iterate import Iterates
from .terms_point import TermsPoint

_OVERSHOOT = 1.8  # The line search cannot lengthen a step, so it is made this much too long.
_SHORTER, _TRIES = 0.25, 4  # After a step that does not descend.


def proximal(point: TermsPoint, gain: float, preconditioner: Preconditioner) -> Iterates:
    """LᵀL is gain·I, and L is square."""
    problem, lam = point.problem, point.lam
    L, space, shape = problem.L, problem.L.range, (problem.penalty.members, -1)
    (P, old), (Ap, AtAp) = np.zeros((2, space.size)), (problem.A.range.empty(), point.space.empty())
    alpha, rise, failures = gain / (problem.null_space.gain**2 or 1.0), 0.0, 0
    G = L @ point.fit_gradient / gain  # The fit's gradient in t = Lx.
    yield point.iterate()
    while failures < _TRIES:
        preconditioner.prepare(lam)
        vectors = point.Lx.reshape(shape), G.reshape(shape)
        change = space.total(proximal_conjugacy, *vectors, old.reshape(shape), alpha, lam)
        steps = np.array([alpha, _OVERSHOOT * alpha, max(change / rise, 0.0) if rise else 0.0, lam])
        slope = space.total(proximal_turn, *vectors, P.reshape(shape), steps)
        if not slope < 0:
            alpha, rise, failures = alpha * (1 if rise else _SHORTER), 0.0, failures + 1
            continue
        p = timed("products")(adjoint)(L, P / gain)
        curvature, square = (
            timed("products")(point.A.fused)(p, None, Ap, AtAp),
            point.space.dot(p, p),
        )
        best = -slope / curvature if curvature else 1.0
        alpha, rise, failures = alpha * _OVERSHOOT * best, -slope * min(1 / best, 1.0), 0
        point.observe(curvature / square, gain)
        G = point.proximal_step(min(best, 1.0), p, square, AtAp, [Ap, P], alpha, gain)
        yield point.iterate()
    return None
