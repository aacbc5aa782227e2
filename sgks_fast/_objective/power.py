"""ℓp terms, to put in place of the two squared norms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgks_kernels.terms._lp import lp_model, lp_slope

from .. import _checks as checks
from .._linalg.space import Space
from .._operators import Gradient
from .._operators.composed import reordered
from .._runtime import threads
from .._types import Array
from .given import Fidelity, Penalty
from .kinks import Norms
from .objective import Objective
from .smoothing import fit_eps, penalty_eps
from .term import RobustFit, Square, Term, grouped_root

TYPICAL = 10.0  # The size of an entry that sets the first λ, over eps.


@dataclass(frozen=True)
class Lp(Fidelity, Penalty):
    """(2/p)·Σ(tᵢ² + eps²)^(p/2) in place of ‖t‖², for 0 < p ≤ 2.

    As `penalty`, t is Lx, and p = 1 with a `Gradient` is anisotropic total variation. As
    `fidelity`, t is Ax − b, and p = 1 resists outliers. For p = 1 the default `eps` is 0, which
    gives 2·‖t‖₁ exactly. For any other p it follows the size of t.

    Examples:
        >>> from sgks_fast import solve
        >>> solve([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], lam=1, penalty=Lp(1)).x.round(4)
        array([2., 0.])
    """

    p: float
    eps: float | None = None

    def __post_init__(self) -> None:
        if checks.real(self.p, "the exponent p", positive=True) > 2:
            raise ValueError(f"the exponent p must be at most 2, not {self.p}")
        if self.eps is not None:
            checks.real(self.eps, "eps", positive=self.p != 1)
        elif self.p == 1:
            object.__setattr__(self, "eps", 0.0)

    @property
    def _is_exact(self) -> bool:
        return self.p == 1 and not self.eps

    def _term(self, space: Space, eps: float, groups: int) -> Term:
        """An exact one takes `eps` only as a measure of the size of t."""
        if self._is_exact:
            return Norms(space, groups, TYPICAL * eps)
        if self.p == 2:
            return Square(space, eps**2 * space.dimension / groups)
        return Power(space, float(self.p), float(eps), groups)

    def _as_fit(self, problem: Objective) -> tuple[Objective, Any]:
        eps, A = self.eps or fit_eps(problem), problem.A
        fit = self._term(A.range, eps, 1 + A.is_complex)  # A complex entry is a group of two.
        return replace(problem, fit=fit), Lp(self.p, 0.0 if self._is_exact else eps)

    def _as_penalty(self, problem: Objective, L: Any) -> tuple[Objective, Any]:
        eps = self.eps or penalty_eps(problem, self._is_exact and problem.fit.quadratic)
        groups = 1 + problem.L.is_complex
        penalty = self._term(problem.L.range, eps, groups)
        return replace(problem, penalty=penalty), replace(self, eps=0.0 if self._is_exact else eps)


@dataclass(frozen=True)
class IsotropicTV(Penalty):
    """The penalty 2·Σ‖∇xᵢ‖, with a `Gradient`'s differences ∇xᵢ at pixel i.

    With `across`, all entries along that axis share one norm, and so one edge, as the colours of a
    picture should. Give that axis the weight 0 in the `Gradient`. A given `eps` smooths each norm
    to (‖∇xᵢ‖² + eps²)^(1/2).
    """

    eps: float | None = None
    across: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", 0.0 if self.eps is None else self.eps)
        checks.real(self.eps, "eps")

    def _as_penalty(self, problem: Objective, L: Any) -> tuple[Objective, Any]:
        if not isinstance(L, Gradient):
            raise ValueError("penalty=IsotropicTV needs the grid: pass L=Gradient(shape)")
        padded, members = problem.split.padded(L, problem.L), len(L.grid)
        if self.across is not None:
            if checks.integer(self.across, "across", -members) >= members:
                raise ValueError(f"across is {self.across}, but the grid has {members} axes")
            problem.split.needs_all_of_x("IsotropicTV(across=...)")
            if axis := self.across % members:
                rows = np.arange(padded.shape[0]).reshape(members, *L.grid)
                padded = reordered(padded, np.moveaxis(rows, 1 + axis, 1).ravel())
            members *= L.grid[axis]
        padded = problem.conformed(padded)
        size = self.eps or penalty_eps(problem)
        penalty = Lp(1, self.eps)._term(padded.range, size, members * (1 + padded.is_complex))
        return replace(problem, L=padded, penalty=penalty), replace(self)


class Power(RobustFit):
    """(2/p)·Σ(‖tᵢ‖² + eps²)^(p/2), where tᵢ takes entry i from each of `groups` blocks of t."""

    def __init__(self, space: Space, p: float, eps: float, groups: int) -> None:
        self.members = groups
        self.space, self._shape, self.convex = space, (groups, p, eps), p >= 1
        self.largest_weight, self.typical_weight = eps ** (p - 2), (TYPICAL * eps) ** (p - 2)
        self.least = 2 / p * eps**p * space.dimension / groups

    def slope(self, t: Array, out: Array) -> float:
        return self.space.total(lp_slope, t, *self._shape, out)

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        out = np.empty((2 * y.size + 2, y.size))
        threads.run(lp_model, 2 * t.size, t, columns, y, *self._shape, out)
        return np.asarray(self.space.sum(out))

    def weights(self, t: Array) -> Array:
        groups, p, eps = self._shape
        return np.tile((np.sum(t.reshape(groups, -1) ** 2, axis=0) + eps**2) ** (p / 2 - 1), groups)

    def _lengths(self, t: Array) -> tuple[Array, Array]:
        """t as (group, i), and sᵢ = √(‖tᵢ‖² + eps²)."""
        t = t.reshape(self._shape[0], -1)
        return t, np.sqrt(np.sum(t**2, axis=0) + self._shape[2] ** 2)

    def _share(self, s: Array) -> Array:
        """The curvature along tᵢ, over the majorant's. One that is negative is left out."""
        _, p, eps = self._shape
        return np.asarray((eps / s) ** 2 + max(p - 1, 0) * (1 - (eps / s) ** 2))

    def curvatures(self, t: Array) -> Array:
        (groups, p, _), s = self._shape, self._lengths(t)[1]
        return np.tile(s ** (p - 2) * (groups - 1 + self._share(s)) / groups, groups)

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        """Across tᵢ it is the majorant's. Along tᵢ it keeps the share 1 − (2 − p)·uᵢ·tᵢ/sᵢ.

        The dual uᵢ stands for tᵢ/sᵢ (Chan, Golub and Mulet 1999). It lags behind where tᵢ is about
        to change its sign, which keeps Newton's step from overshooting there.
        """
        (groups, p, _), (t, s) = self._shape, self._lengths(t)
        unit, share = t / s, self._share(s)
        if dual is not None:
            share = np.clip(1 - (2 - p) * np.sum(dual.reshape(t.shape) * unit, axis=0), share, 1)
        if groups == 1:
            return np.sqrt(share * s ** (p - 2))
        return grouped_root(s ** (p / 2 - 1), unit, share)

    def next_dual(self, t: Array, change: Array, dual: Array) -> Array:
        t, s = self._lengths(t)
        change, dual = change.reshape(t.shape) / s, dual.reshape(t.shape)
        dual = t / s + change - dual * np.sum(t / s * change, axis=0)
        return np.ravel(dual / np.maximum(np.linalg.norm(dual, axis=0), 1))
