"""LSQR as Paige and Saunders (1982) give it, with their estimates and their reasons to stop."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._input.problem import adjoint
from .._linalg.space import EPS
from .._operators import Operator
from .._types import Array


class Estimates(NamedTuple):
    """For the stacked problem [A; damp·I]x ≈ [b; 0]."""

    misfit: float  # ‖Ax − b‖; negative if rounding has made its square so.
    residual: float
    norm: float  # Frobenius.
    condition: float
    gradient: float
    x_norm: float

    def reason(self, size: float, atol: float, btol: float, conlim: float) -> int:
        """The first that holds, counted from 1; or 0. `size` is ‖b‖."""
        reach = self.norm * self.x_norm / size
        fit, slope = self.residual / size, self.gradient / (self.norm * self.residual + EPS)
        posed = 1 / (self.condition + EPS)
        asked = fit <= btol + atol * reach, slope <= atol, posed <= (conlim > 0 and 1 / conlim)
        rounded = (1 + each <= 1 for each in (fit / (1 + reach), slope, posed))
        return next((code for code, holds in enumerate([*asked, *rounded], 1) if holds), 0)


def lsqr(
    A: Operator, b: Array, damp: float, x: Array, variances: Array | None
) -> Iterator[Estimates]:
    """Adds each step to x. The first estimates are from before any. One pass over A makes each."""
    space, rows, u, v = A.domain, A.range, b.copy(), adjoint(A, b)
    beta = rows.norm(u)
    alpha = space.norm(v) / beta if beta else 0.0
    yield Estimates(beta, beta, 0.0, 0.0, alpha * beta, 0.0)
    rows.scale(alpha / beta, u, u)  # u is kept times α, as the next product needs it.
    space.scale(1 / (alpha * beta), v, v)
    w, pull, image = v.copy(), space.empty(), rows.empty()
    rho_bar, phi_bar, w_norm = alpha, beta, 1.0
    square = inverse_square = damped = settled = z = sine = 0.0
    cosine = -1.0
    while True:
        beta = math.sqrt(A.fused(v, u, image, pull))  # βu = Av − αu
        if beta:
            square += alpha**2 + beta**2 + damp**2
            alpha = space.combine(-beta, v, 1 / beta, pull, v)  # αv = Aᵀu − βv
            space.scale(1 / alpha if alpha else 0.0, v, v)
            rows.scale(alpha / beta, image, u)

        # One rotation takes the damping out of the bidiagonal matrix, and the next takes β.
        diagonal = math.hypot(rho_bar, damp) if damp else rho_bar
        damped += (damp / diagonal * phi_bar) ** 2
        phi_bar, rho = rho_bar / diagonal * phi_bar, math.hypot(diagonal, beta)
        c, s = diagonal / rho, beta / rho
        theta, rho_bar, phi, phi_bar = s * alpha, -c * alpha, c * phi_bar, s * phi_bar

        space.combine(1, x, phi / rho, w, x)
        inverse_square += (w_norm / rho) ** 2
        if variances is not None:
            variances += np.square(w / rho)
        w_norm = space.combine(-theta / rho, w, 1, v, w)

        # Rotations from the right give ‖x‖.
        gamma_bar, rest = -cosine * rho, phi - sine * rho * z
        x_square, gamma = settled + (rest / gamma_bar) ** 2, math.hypot(gamma_bar, theta)
        cosine, sine, z = gamma_bar / gamma, theta / gamma, rest / gamma
        settled += z**2

        residual = phi_bar**2 + damped
        misfit = residual - damp**2 * settled
        norms = math.sqrt(square), math.sqrt(square * inverse_square), alpha * abs(s * phi)
        yield Estimates(
            math.copysign(abs(misfit) ** 0.5, misfit), residual**0.5, *norms, x_square**0.5
        )
