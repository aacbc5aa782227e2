"""Measures the `Curve` of a large problem by solving at some values of λ."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from .._methods import open_path
from .._methods.iterate import Iterate
from .._methods.path import Path
from .._methods.point import Point
from .._methods.settings import Settings
from .._methods.split_point import LinePoint
from .._objective import Objective
from .._objective.separable import Separable
from .._plan.newton import direct_work
from .._types import Array
from .base import CatchingUp, until
from .curve import LEAST_LEFT, Curve, measurements, sampled_curve

# Probes hold about this many random signs together, and the same ones serve every λ.
_SIGNS, _MOST_PROBES = 8192, 12
# The perturbation that probes an ℓp–ℓq problem, over the residual: well above the solver's error.
_PERTURBATION = 0.5
# An entry of Hz has a variance of at most 1. A larger one is a jump of x, as to an outlier.
_LARGEST_RESPONSE = 4.0

Traces = Generator[Iterate, None, tuple[float, float]]


class Sample(NamedTuple):
    """What was measured at one λ. `shape` is x − x̄ over its norm, in single precision."""

    misfit: float
    penalty: float
    size: float
    shape: Array
    trace: float
    trace_of_square: float


def _signs(problem: Objective, rng: np.random.Generator, most: int) -> Array:
    """Rows z with E[zzᵀ] = I over the measurements that count."""
    space, measured = problem.A.range, problem.measured
    if (m := space.dimension) <= most:  # The unit vectors give the trace exactly.
        return np.asarray(math.sqrt(m) * np.eye(m, space.size, -space.offset) * measured)
    count = min(max(_SIGNS // m, 1), most)
    return np.asarray(np.sign([space.random(rng) for _ in range(count)]) * measured)


class Probes:
    """trace(H) and trace(H²) as the means of zᵀHz and ‖Hz‖², for random signs z (Girard 1989).

    Hz is the change of Ax when b changes by δz, over δ (Ye 1998). For a linear problem that is the
    fit to z alone. The projected problem has far fewer degrees of freedom than the true one, so its
    own trace will not do.
    """

    def __init__(self, settings: Settings, point: Point) -> None:
        problem, self.traces = settings.problem, (0.0, 0.0)
        self._settings, self._point = settings, point
        self._most = _MOST_PROBES if problem.linear else _MOST_PROBES // 4
        self._responses: dict[int, Any] = {}  # What each probe goes on from at the next λ.

    @cached_property
    def _signs(self) -> Array:
        return _signs(self._settings.problem, self._settings.rng, self._most)

    def solve(self, lam: float, accuracy: float) -> Iterator[Iterate]:
        """Work towards `traces` at this λ."""
        if (separable := self._point.problem.separable) and not separable.S:
            self.traces = (_free_unknowns(self._point),) * 2
            return
        respond, traces = self._alone if self._point.problem.linear else self._perturbed, []
        for k, z in enumerate(self._signs):
            traces.append((yield from respond(k, z, lam, accuracy)))
        self.traces = tuple(np.mean(traces, axis=0))

    def _open(self, problem: Objective, lam: float) -> Path:
        return open_path(replace(self._settings, problem=problem), lam)

    def _alone(self, k: int, z: Array, lam: float, accuracy: float) -> Traces:
        """The least objective is ‖z‖² − zᵀHz, and its error only the square of the solver's."""
        if k not in self._responses:
            equal = (problem := self._point.problem.with_data(z)).constraints
            equal = equal and equal.aiming_at(np.zeros(equal.count))
            self._responses[k] = self._open(replace(problem, constraints=equal), lam)
        point = (path := self._responses[k]).point
        yield from until(accuracy, path.at(lam), point)
        trace = point.problem.A.range.dot(z, z) - point.objective
        return trace, trace - lam * point.penalty

    def _perturbed(self, k: int, z: Array, lam: float, accuracy: float) -> Traces:
        point, problem = cast(LinePoint, self._point), self._point.problem
        space = problem.A.range
        delta = _PERTURBATION * math.sqrt(_misfit(point) / measurements(problem))
        (fit, nudge), start = problem.fit.nudged(delta * z), delta * self._responses.get(k, 0.0)
        other = replace(problem.with_data(problem.b + nudge), fit=fit, x0=point.x + start)
        moved = cast(LinePoint, (path := self._open(other, lam)).point)
        caught_up = CatchingUp(moved)
        # The error of trace(H)/m is about the relative gradient, and 1 minus that is needed.
        for iterate in path.at(lam):
            change = moved.residual - point.residual + nudge
            Hz = problem.fit.in_units_of_noise(point.residual, change) / delta
            np.clip(Hz, -_LARGEST_RESPONSE, _LARGEST_RESPONSE, out=Hz)
            left = min(max(1 - space.dot(z, Hz) / space.dot(z, z), LEAST_LEFT), 1.0)
            if caught_up(iterate, accuracy * left):
                break
            yield iterate
        self._responses[k] = (moved.x - point.x) / delta
        return space.dot(z, Hz), space.dot(Hz, Hz)


def _free_unknowns(point: Point) -> float:
    """For the Lasso, H projects on their columns (Zou, Hastie and Tibshirani 2007)."""
    problem, x = point.problem, point.x if (finished := point.finished()) is None else finished
    w = cast(Separable, problem.separable).w
    free = ((x != 0) | (w == 0)) & (x > problem.bounds.lower) & (x < problem.bounds.upper)
    return float(point.space.sum(np.count_nonzero(free)))


def _misfit(point: Point) -> float:
    fit = point.problem.fit
    return max(
        point.misfit if fit.quadratic else fit.noise(cast(LinePoint, point).residual), 1e-300
    )


class Sampler:
    """The samples so far, and the work to take another."""

    def __init__(self, path: Path, probes: Probes | None) -> None:
        self._path, self._probes, self._problem = path, probes, path.point.problem
        self.samples: dict[float, Sample] = {}
        self._distances: dict[tuple[float, ...], float] = {}
        self._steps = 0
        self._total = self._problem.fit.noise(-self._problem.background[1])

    @property
    def iterations(self) -> int:
        """Of x and of the probes. A direct solution counts as what it has cost."""
        return self._steps + int(direct_work(self._path.preconditioner))

    def approach(self, lam: float) -> None:
        """Start from a spline through the samples, unless x is at the nearest and λ beyond it."""
        from scipy.interpolate import CubicSpline

        lams, problem = sorted(self.samples), self._problem
        if len(lams) < 2 or not problem.convex:
            return
        if (within := min(max(lam, lams[0]), lams[-1])) != self._path.point.lam:
            x, spline = problem.background[0].copy(), CubicSpline(np.log(lams), np.eye(len(lams)))
            for each, share in zip(lams, spline(math.log(within)), strict=True):
                x += share * self.samples[each].size * self.samples[each].shape
            self._path.start_at(x)

    def take(self, lam: float, accuracy: float) -> Iterator[Iterate]:
        """Iterates towards a sample. It is stored only if they are all consumed."""
        point = self._path.point
        self.approach(lam)
        for iterate in until(accuracy, self._path.at(lam), point):
            self._steps += 1
            yield iterate
        for _ in self._probes.solve(lam, accuracy) if self._probes else ():
            self._steps += 1
            if self._steps % 100 == 0:  # Let maxiter and the callback have their say.
                yield point.iterate()
        shape = point.x - self._problem.background[0]
        size = point.space.norm(shape) or 1e-300
        traces = self._probes.traces if self._probes else (0.0, 0.0)
        penalty = max(point.penalty - self._problem.penalty.least, 1e-300)
        self.samples[lam] = Sample(
            _misfit(point), penalty, size, (shape / size).astype(np.float32), *traces
        )

    def _distance(self, *pair: float) -> float:
        if pair not in self._distances:
            one, other = (self.samples[lam] for lam in pair)
            difference = np.multiply(one.shape, one.size, dtype=float)
            difference -= np.multiply(other.shape, other.size, dtype=float)
            self._distances[pair] = self._problem.space.norm(difference)
        return self._distances[pair]

    def curve(self) -> Curve:
        """From at least two samples."""
        lam, problem = np.array(sorted(self.samples)), self._problem
        samples = np.transpose([(*s[:3], *s[4:]) for s in map(self.samples.__getitem__, lam)])
        steps = np.array([self._distance(*pair) for pair in pairwise(lam)])
        return sampled_curve(problem, lam, samples, steps, self._total, measurements(problem))
