"""Finds the λ with the least score: on the exact curve if that is affordable, or else by a scan."""

from collections.abc import Generator, Iterator

import numpy as np

from .._methods.iterate import Iterate, Iterates, Rule
from .._methods.mmgks import LpPath
from .._methods.path import Path
from .._preconditioners.normal import Normal
from .._result import Criterion, StopReason
from .base import RANGE, until
from .criteria import Score, optimum
from .curve import Curve, exact_curve, measurements
from .sampling import Sampler

# x has reached its limit when it moves by less than this, for a factor of e in λ.
_STILL = 1e-3
# Past an optimum that is not yet beyond doubt, the scan looks for a rival until it has spent this
# share more, or this many iterations.
_EXPLORATION, _LEAST_EXPLORATION = 0.3, 60
# A scan of a hard problem takes about this many iterations, its probes included.
_SCAN = 2000


class Scan:
    """Samples from a large λ downwards, then upwards if need be, then around the optimum.

    Each direction goes on until no better score is in sight, or x no longer depends on λ.
    """

    def __init__(self, sampler: Sampler, score: Score, start: float) -> None:
        self.sampler, self._score, self._start = sampler, score, start
        self.out_of_range = False

    def _take(self, lam: float) -> Iterator[Iterate]:
        return self.sampler.take(lam, self._score.accuracy)

    def _ended(self, curve: Curve, end: int, inner: int) -> bool:
        if not 1 / RANGE < curve.lam[end] / self._start < RANGE:
            self.out_of_range = np.argmin(self._score(curve)) == end % len(curve.lam)
            return True
        drift = curve.drift[end]
        return bool(drift < _STILL * curve.size.max() and drift < curve.drift[inner])

    def _downwards(self) -> Iterator[Iterate]:
        sampler, limit = self.sampler, np.inf
        while not self._ended(curve := sampler.curve(), 0, 1):
            scores = self._score(curve)
            if np.argmin(scores) == 0 or not self._score.exists(scores):
                limit = np.inf
            elif scores[0] > scores.min() + self._score.clear:
                return
            elif limit == np.inf:
                more = max(_EXPLORATION * sampler.iterations, _LEAST_EXPLORATION)
                limit = sampler.iterations + more
            for iterate in self._take(curve.lam[0] / self._score.step):
                yield iterate
                if sampler.iterations > limit:
                    return

    def run(self) -> Iterator[Iterate]:
        score, sampler = self._score, self.sampler
        yield from self._take(self._start)
        yield from self._take(self._start / score.step)
        yield from self._downwards()
        while score.may_improve_above(curve := sampler.curve()) and not self._ended(curve, -1, -2):
            yield from self._take(curve.lam[-1] * score.step)
        while True:
            curve = sampler.curve()
            best = int(np.argmin(score(curve)))
            if best == 0 and not self._ended(curve, 0, 1):  # A closer look has moved the optimum.
                yield from self._downwards()
                continue
            if best in (0, len(curve.lam) - 1):
                return
            below, lam, above = curve.lam[best - 1 : best + 2]
            wider = above if above / lam >= 0.999 * lam / below else below
            if max(above / lam, lam / below) <= score.last_step:
                return
            yield from self._take(np.sqrt(lam * wider))


class Search(Rule):
    """Chooses λ, and then solves for it.

    `normal` offers the exact curve, which is taken if it costs no more than a scan would, or than
    the scan has.
    """

    def __init__(
        self, path: Path | LpPath, scan: Scan, score: Score, normal: Normal | None
    ) -> None:
        self._path, self._scan, self._score, self._normal = path, scan, score, normal
        self._curve: Curve | None = None
        self._chosen = False

    def _exact_within(self, iterations: int) -> Normal | None:
        normal = self._normal
        affordable = normal and normal.gsvd_cost <= iterations * normal.iteration_cost
        return normal if affordable else None

    def _measure(self) -> Generator[Iterate, None, Curve | None]:
        normal = self._exact_within(_SCAN * self._score.thoroughness)
        if normal is None:
            for iterate in self._scan.run():
                yield iterate
                if normal := self._exact_within(2 * self._scan.sampler.iterations):
                    break
            else:
                return self._scan.sampler.curve()
        return exact_curve(normal.gsvd, measurements(self._path.point.problem))

    def iterates(self) -> Iterates:
        point = self._path.point
        curve = self._curve = yield from self._measure()
        lam = point.lam
        if curve is not None:
            scores = self._score(curve)
            lam = optimum(curve.lam, scores)
            if self._scan.out_of_range or not self._score.exists(scores):
                yield from until(self._score.accuracy, self._path.at(lam), point.space)
                return StopReason.NO_OPTIMUM
        self._chosen = True
        return (yield from self._path.finish(lam))

    def holds(self, iterate: Iterate) -> bool:
        return self._chosen

    def criterion(self) -> Criterion | None:
        sampler, curve = self._scan.sampler, self._curve
        if curve is None and len(sampler.samples) < 2:
            return None
        curve = sampler.curve() if curve is None else curve
        return Criterion(self._score.name, curve.lam, self._score.shown(self._score(curve)))

    def doubt(self) -> str | None:
        return self._score.doubt(self._curve) if self._curve and self._chosen else None
