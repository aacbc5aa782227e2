"""Turns `penalty` and `fidelity` into terms for the kernels, with an eps that suits the data."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._linalg.lp import Term
from .._operators import Complexified, Gradient, Stencil
from .._terms import IsotropicTV, Lp
from .problem import Tikhonov

# The default eps, as a share of the typical size of what it smooths.
_SHARE = 0.01


@dataclass(frozen=True)
class GroupedLp(Lp):
    """`Lp` of the norms across `groups` equal blocks of Lx: group sparsity."""

    groups: int = 1


def _typical_datum(problem: Tikhonov) -> float:
    """A median, which outliers do not move."""
    sizes = np.abs(problem.b[problem.b != 0])
    return float(np.median(sizes)) if sizes.size else 1.0


def _typical_jump(problem: Tikhonov) -> float:
    """The size of an entry of Lx across an edge as high as a rough solution's typical pixel."""
    A, L, direction = problem.A, problem.L, problem.adjoint_data
    length, p = A.domain.norm(direction), L.range.dimension
    if not length or not p:
        return 1.0
    pixel = length / A.range.norm(A @ (direction / length)) ** 2 / math.sqrt(A.domain.dimension)
    gain = L.range.norm(L @ np.random.default_rng(0).standard_normal(A.domain.size)) / math.sqrt(p)
    return pixel * gain or 1.0


class Smoothed(NamedTuple):
    """An ℓp–ℓq problem: the caller's terms with eps filled in, and the same for the kernels."""

    problem: Tikhonov
    penalty: Lp | IsotropicTV | None
    fidelity: Lp | None
    terms: tuple[Term, Term]


def smoothed(problem: Tikhonov, L: Any, penalty: Any, fidelity: Any) -> Smoothed:
    """Check the terms. For isotropic TV, L gets a row for every pixel and axis."""
    if not isinstance(penalty, Lp | IsotropicTV | None):
        raise TypeError(f"penalty must be an Lp or an IsotropicTV, not {penalty!r}")
    if not isinstance(fidelity, Lp | None):
        raise TypeError(f"fidelity must be an Lp, not {fidelity!r}")
    parts = 1 + problem.is_complex  # A complex entry is a group of two real ones.
    first = second = Term()
    if fidelity is not None:
        eps = float(fidelity.eps or _SHARE * _typical_datum(problem))
        fidelity, first = replace(fidelity, eps=eps), Term(float(fidelity.p), eps, parts)
    if penalty is not None:
        eps = float(penalty.eps or _SHARE * _typical_jump(problem))
        penalty = replace(penalty, eps=eps)
        if isinstance(penalty, Lp):
            second = Term(float(penalty.p), eps, parts * getattr(penalty, "groups", 1))
        elif isinstance(L, Gradient):
            stencil = Stencil(L, padded=True)
            problem = replace(problem, L=Complexified(stencil) if problem.is_complex else stencil)
            second = Term(1.0, eps, parts * len(L.grid))
        else:
            raise ValueError("penalty=IsotropicTV needs the grid: pass L=Gradient(shape)")
    return Smoothed(problem, penalty, fidelity, (first, second))
