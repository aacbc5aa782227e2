"""Turns `penalty` and `fidelity` into terms for the kernels, with an eps that suits the data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._linalg.lp import Term
from .._operators import Complexified, Gradient
from .._terms import IsotropicTV, Lp
from .._types import Array
from .problem import Tikhonov

# The default eps, as a share of the typical size of what it smooths.
_SHARE = 0.01
# A datum is typical at this quantile, so up to a fifth may be outliers; they are cut to 3 times it.
_TYPICAL, _OUTLIER = 0.8, 3.0
# A datum that the background explains to this many digits says nothing of the data's size.
_EXPLAINED = 1e-9


@dataclass(frozen=True)
class GroupedLp(Lp):
    """`Lp` of the norms across `groups` equal blocks of Lx: group sparsity."""

    groups: int = 1


def _signal(problem: Tikhonov) -> tuple[Array, float]:
    """The data without its background and outliers, and the typical size of an entry."""
    rest = problem.null_space.robust_fit(problem.b)[1]
    data, sizes = (np.abs(problem.A.range.sample(v)) for v in (problem.b, rest))
    informative = sizes[(data > 0) & (sizes > _EXPLAINED * data)]
    if not informative.size:  # The sample has missed the signal, or there is none.
        return rest, problem.A.range.norm(problem.b) / math.sqrt(problem.A.range.dimension) or 1.0
    typical = float(np.quantile(informative, _TYPICAL))
    return np.clip(rest, -_OUTLIER * typical, _OUTLIER * typical), typical


def _typical_jump(problem: Tikhonov, signal: Array, datum: float) -> float:
    """The size of an entry of Lx across an edge as high as a rough solution's typical pixel."""
    A, L, direction = problem.A, problem.L, problem.space.empty()
    informative = A.range.norm(signal) > _EXPLAINED * datum
    A.rmatvec(signal if informative else problem.b, direction)
    length, p = A.domain.norm(direction), L.range.dimension
    if not length or not p:
        return 1.0
    pixel = length / A.range.norm(A @ (direction / length)) ** 2 / math.sqrt(A.domain.dimension)
    gain = L.range.norm(L @ A.domain.random(np.random.default_rng(0))) / math.sqrt(p)
    return pixel * gain or 1.0


def smoothed(
    problem: Tikhonov, L: Any, penalty: Any, fidelity: Any
) -> tuple[Tikhonov, Lp | IsotropicTV | None, Lp | None]:
    """The ℓp–ℓq problem, and the caller's terms with eps filled in."""
    if not isinstance(penalty, Lp | IsotropicTV | None):
        raise TypeError(f"penalty must be an Lp or an IsotropicTV, not {penalty!r}")
    if not isinstance(fidelity, Lp | None):
        raise TypeError(f"fidelity must be an Lp, not {fidelity!r}")
    if any(term and not term.eps for term in (penalty, fidelity)):
        signal, datum = _signal(problem)
        if fidelity and not fidelity.eps:
            fidelity = replace(fidelity, eps=_SHARE * datum)
        if penalty and not penalty.eps:
            penalty = replace(penalty, eps=_SHARE * _typical_jump(problem, signal, datum))
    # A complex entry is a group of two real ones.
    first, second, groups = Term(), Term(), 1 + problem.L.is_complex
    if fidelity:
        first = Term(float(fidelity.p), float(fidelity.eps), 1 + problem.A.is_complex)
    if isinstance(penalty, Lp):
        second = Term(
            float(penalty.p), float(penalty.eps or 0), groups * getattr(penalty, "groups", 1)
        )
    elif penalty:
        if not isinstance(L, Gradient):
            raise ValueError("penalty=IsotropicTV needs the grid: pass L=Gradient(shape)")
        padded = problem.split.padded(L, problem.L)
        problem = replace(problem, L=Complexified(padded) if problem.is_complex else padded)
        second = Term(1.0, float(penalty.eps), groups * len(L.grid))
    return replace(problem, terms=(first, second)), penalty, fidelity
