"""The fit to photon counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgks_kernels.terms._poisson import LEAST, poisson_model, poisson_slope

from .. import _checks as checks
from .._linalg.space import Space
from .._operators import Ramp
from .._runtime import threads
from .._types import Array
from .given import Fidelity
from .kinks import Limit
from .objective import Objective
from .term import REACH, Term

# An entry that counted nothing is linear. Quadratic models give it this share of a typical weight.
_FLAT = 1e-3
# Such an entry shows no noise, yet it is a measurement. With this much added for each, the deviance
# of a true model is between 0.75 and 1.5 an entry at every mean, as the rules for λ assume.
_SILENT = 0.75
_WHOLE = 1e-3  # A number this near to a whole one is whole.
_PROBES = 6  # Images of ever more spikes, which look for an operator's negative entries.
_RINGING = 1e-5  # Of the largest entry, what rounding may leave below zero.
_MOST_NUDGE = 0.9  # Of a count, which must stay positive.


@dataclass(frozen=True)
class Poisson(Fidelity):
    """The fidelity 2·Σ(μ − b + b·log(b/μ)) of counts b, whose means are μ = Ax + background.

    `background` is a number, or has one for each count. x ≥ 0 unless `bounds` are given. `weights`
    multiply the terms of the sum.

    Examples:
        >>> from sgks_fast import solve
        >>> solve([[1.0], [1.0]], [0, 9], lam=0, fidelity=Poisson(0.5)).x.round(4)
        array([4.])
    """

    background: Any = 0.0
    _default_bounds = (0.0, None)

    def __post_init__(self) -> None:
        level = checks.reals(self.background, "background").copy()
        if (level < 0).any():
            raise ValueError("background must not be negative")
        object.__setattr__(self, "background", level if level.ndim else float(level))

    def __repr__(self) -> str:
        return f"Poisson({'an array' if np.ndim(self.background) else self.background})"

    def _as_fit(self, problem: Objective) -> tuple[Objective, Any]:
        space, counts, level = problem.A.range, problem.data, self.background
        if problem.A.is_complex:
            raise ValueError("fidelity=Poisson needs real counts, and a real A")
        if problem.mixing:
            raise ValueError("fidelity=Poisson needs independent counts, so no matrix of weights")
        if (counts < 0).any():
            raise ValueError(
                f"fidelity=Poisson needs counts, but {np.sum(counts < 0):,} entries of b are "
                "negative. If a level was subtracted, put it back and give it as the background"
            )
        if np.size(level) != 1:
            level = checks.flat(level, "background", space.size, f"b has {space.size}")
        level = np.ravel(level) * (1.0 if problem.weights is None else problem.weights)
        b, fit = problem.b - level, Deviance(space, counts, problem.measured)
        fit.level = level
        x0 = problem.x0
        dark = problem.reference is not None and not problem.space.any(problem.reference)
        if x0 is None or (dark and not problem.space.any(x0)):
            # An even image that explains the total, since μ = 0 explains no count.
            even = np.ones(problem.space.size)
            total, each = space.sum(np.array([np.maximum(b, 0).sum(), (problem.A @ even).sum()]))
            x0 = even * (total / each if each > 0 else 0.0)
        limits, empty = problem.limits, (counts == 0) & (problem.measured > 0)
        if space.any(empty) and _may_be_negative(problem):  # A count keeps its own mean positive.
            low = np.where(empty, b, -np.inf)
            limits += (Limit(problem.A, low, np.full(low.size, np.inf)),)
        return replace(problem.with_data(b), fit=fit, x0=x0, limits=limits), self


def _may_be_negative(problem: Objective) -> bool:
    """Whether Ax may be, within the bounds. A beam counts as positive, though its edges ring."""
    A, space, box = problem.A, problem.space, problem.bounds
    if space.any((box.given or box)[0] < 0):
        return True
    if not problem.split.shared and (A.dense or (A.sparse and not A.structure)):
        return bool(np.any((A.toarray() if A.dense else A.tocsr().data) < 0))
    rng, n = space.own(np.random.default_rng(0)), space.dimension
    for count in () if isinstance(A.structure, Ramp) else np.geomspace(1, n, _PROBES):
        x = np.zeros(space.size)
        x[rng.integers(space.size, size=int(count))] = 1.0
        image = A @ x
        least, largest = A.range.extremes(np.append(image, 0.0))
        if least < -_RINGING * largest:
            return True
    return False


class Deviance(Term):
    """Its argument is μ − counts, since the background is taken off b."""

    follows_brightness = True

    def __init__(self, space: Space, counts: Array, measured: Array | float) -> None:
        self.space, self._counts, self._measured = space, counts, measured
        total, lit = space.sum(np.array([counts.sum(), np.count_nonzero(counts)]))
        self.largest_weight = self.typical_weight = float(lit / total) if lit else 1.0

    def slope(self, t: Array, out: Array) -> float:
        return self.space.total(poisson_slope, t, self._counts, out)

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        out, floor = np.empty((2 * y.size + 2, y.size)), _FLAT * self.typical_weight
        threads.run(poisson_model, 4 * t.size, t, self._counts, columns, y, REACH, floor, out)
        return np.asarray(self.space.sum(out))

    def _curvature(self, t: Array) -> Array:
        counts = self._counts
        means = np.maximum(t + counts, LEAST * counts)
        return np.divide(counts, means**2, out=np.zeros(t.size), where=counts > 0)

    def weights(self, t: Array) -> Array:
        return np.where(self._counts > 0, self._curvature(t), _FLAT * self.typical_weight)

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        return np.sqrt(self._curvature(t))

    def pull(self, b: Array) -> Array:
        return np.ones(b.size)

    def noise(self, t: Array) -> float:
        """A photon is the step between counts, in whatever unit they are; or else the least one."""
        counts = self._counts
        photon = self.space.extremes(np.append(counts[counts > 0], 1 / self.typical_weight))[0]
        values = np.unique(self.space.sample(counts))
        step = np.diff(values).min(initial=photon)
        photon = step if np.allclose(values / step, np.rint(values / step), 0, _WHOLE) else photon
        silent = self.space.sum(np.count_nonzero((counts == 0) * self._measured))
        return float(self.slope(t, self.space.empty()) + _SILENT * photon * silent)

    def nudged(self, noise: Array) -> tuple[Term, Array]:
        limit = _MOST_NUDGE * self._counts
        change = np.clip(noise * np.sqrt(self._counts), -limit, limit)
        return Deviance(self.space, self._counts + change, self._measured), change

    def redrawn(self, noise: Array, sigma: float) -> tuple[Term, Array]:
        """Log-normal, so that counts stay positive, and keep their mean and their variance."""
        counts = self._counts
        variance = np.log1p(sigma**2 / np.where(counts > 0, counts, np.inf))
        change = counts * np.expm1(np.sqrt(variance) * noise - variance / 2)
        other = Deviance(self.space, counts + change, self._measured)
        other.level = self.level
        return other, change

    def in_units_of_noise(self, t: Array, change: Array) -> Array:
        return np.asarray(change * np.sqrt(self._curvature(t)))
