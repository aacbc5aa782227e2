"""Finds the λ with the least score: on the exact curve if that is affordable, or else by a scan."""

from collections.abc import Generator, Iterator

import numpy as np

from .._linalg.parabola import vertex
from .._methods.iterate import Iterate, Iterates, Rule
from .._methods.path import Path
from .._methods.small import Small
from .._plan import Choice, curves
from .._result import Criterion, LCurve, StopReason
from .._types import Array
from .base import RANGE, STILL, until
from .criteria import Score
from .curve import Curve, dual_curve, exact_curve
from .lattice import single_curve
from .sampling import Sampler

# Once x fits all but this share of the degrees of freedom, a smaller λ is slow to solve for, and
# changes little. A sample that moves x by less than this is then not worth this many iterations.
_INTERPOLATING, _SLOW = 0.02, 200
# Past an optimum that is not yet beyond doubt, the scan looks for a rival until it has spent this
# share more, or this many iterations.
_EXPLORATION, _LEAST_EXPLORATION = 0.3, 60
_UNEXPLAINED = 0.8  # Of the data, by an x that is hardly more than the background.
# The share of maxiter for the scan. The rest is for solving at the λ that it finds.
_SHARE_OF_MAXITER = 0.4


class Sweep:
    """Samples from a large λ downwards, then upwards if need be, then around the optimum.

    Each direction goes on until no better score is in sight, or x no longer depends on λ, or
    λ is below the `floor`.
    """

    def __init__(self, sampler: Sampler, score: Score, start: float, floor: float) -> None:
        self.sampler, self._score, self._start, self.floor = sampler, score, start, floor
        self.out_of_range, self._last_cost = False, 0

    def _take(self, lam: float) -> Iterator[Iterate]:
        before = self.sampler.iterations
        yield from self.sampler.take(lam, self._score.accuracy)
        self._last_cost = self.sampler.iterations - before

    @property
    def _slow(self) -> bool:
        return self._last_cost > _SLOW

    def _ended(self, curve: Curve, end: int, inner: int) -> bool:
        if not 1 / RANGE < curve.lam[end] / self._start < RANGE:
            self.out_of_range = np.argmin(self._score(curve)) == end % len(curve.lam)
            return True
        if end == 0 and curve.lam[0] <= self.floor:
            return True
        slow = self._slow and curve.left[end] < _INTERPOLATING * curve.rows
        still = (_INTERPOLATING if slow else STILL) * curve.size.max()
        return bool(curve.drift[end] < min(still, curve.drift[inner]))

    def _downwards(self) -> Iterator[Iterate]:
        sampler, score, limit = self.sampler, self._score, np.inf
        while not self._ended(curve := sampler.curve(), 0, 1):
            scores, lam = score(curve), curve.lam[0] / score.step
            if np.argmin(scores) == 0 or not score.exists(scores):
                limit = np.inf  # Small values of λ are dear, so go no further than seems needed.
                if len(scores) > 2 and (expected := float(vertex(curve.lam[:3], scores[:3]))):
                    lam = np.clip(expected / score.last_step, lam, curve.lam[0] / score.last_step)
            elif curve.misfit[np.argmin(scores)] > _UNEXPLAINED * curve.total and not self._slow:
                limit = np.inf  # An x that explains nothing is the best only if no other is.
            elif scores[0] > scores.min() + score.clear:
                return
            elif limit == np.inf:
                more = max(_EXPLORATION * sampler.iterations, _LEAST_EXPLORATION)
                limit = sampler.iterations + more
            if sampler.iterations + self._last_cost > limit:
                return
            for iterate in self._take(lam):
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
            scores, lam = score(curve), curve.lam
            best, ratios = int(np.argmin(scores)), lam[1:] / lam[:-1]
            if best == 0:  # A closer look may have moved the optimum here.
                if self._ended(curve, 0, 1):
                    return
                yield from self._downwards()
                continue
            wider = max((best - 1, min(best, len(ratios) - 1)), key=ratios.__getitem__)
            if best == len(lam) - 1 or ratios[wider] <= 1.001 * score.last_step:
                return
            yield from self._take(lam[wider] * np.sqrt(ratios[wider]))


class Search(Rule):
    """Chooses λ, and then solves for it.

    A linear problem has an exact curve, which is taken if it costs no more than a scan would, or
    than the scan has.
    """

    def __init__(self, path: Path, scan: Sweep, score: Score, maxiter: int) -> None:
        self._path, self._scan, self._score, self._maxiter = path, scan, score, maxiter
        self._curve: Curve | None = None
        self._scores: Array | None = None  # Of the final curve.
        self._chosen = self._cut_short = self._floored = False

    def _takes_the_exact_curve(self) -> bool:
        problem, plan, score = self._path.point.problem, self._path.preconditioner, self._score
        whole = curves.whole_sketch(plan, score.thoroughness)
        if whole and (dual := dual_curve(whole, problem)) and dual[1][np.argmin(score(dual[0]))]:
            self._curve, why = dual[0], "A has few enough rows"  # And its optimum can be trusted.
        elif gsvd := curves.decomposition(plan, score.thoroughness):
            self._curve, why = exact_curve(gsvd, problem), "a generalized SVD is affordable"
        elif curves.small(plan, score.thoroughness):
            self._curve = single_curve(problem, plan.model.part(Small), score)
            why = "the problem is small enough for exact traces"
        else:
            self.choice = Choice(
                f"{score.name}, by a scan over λ",
                "computing it for every λ at once would cost more",
            )
            return False
        self.choice = Choice(f"{score.name}, for every λ at once", why)
        return True

    def _measure(self) -> Generator[Iterate, None, Curve | None]:
        if self._takes_the_exact_curve():
            return self._curve
        sampler, most = self._scan.sampler, _SHARE_OF_MAXITER * self._maxiter
        for count, iterate in enumerate(self._scan.run()):
            yield iterate
            if count > most and len(sampler.samples) > 1:
                self._cut_short = True
                break
            if self._takes_the_exact_curve():
                return self._curve
        return sampler.curve()

    def iterates(self) -> Iterates:
        point = self._path.point
        curve = self._curve = yield from self._measure()
        lam = point.lam
        if curve is not None:
            scores = self._scores = self._score(curve)
            lam = max(float(self._score.best(curve, scores)), self._scan.floor)
            self._floored = lam == self._scan.floor
            if self._scan.out_of_range or not self._score.exists(scores):
                yield from until(self._score.accuracy, self._path.at(lam), point)
                return StopReason.NO_OPTIMUM
        self._chosen = True
        self._scan.sampler.approach(lam)
        return (yield from self._path.finish(lam))

    def holds(self, iterate: Iterate) -> bool:
        return self._chosen

    def _so_far(self) -> Curve | None:
        sampler = self._scan.sampler
        return sampler.curve() if self._curve is None and len(sampler.samples) > 1 else self._curve

    def criterion(self) -> Criterion | None:
        curve, score = self._so_far(), self._score
        if not curve:
            return None
        scores = score(curve) if self._scores is None else self._scores
        return Criterion(score.name, curve.lam, score.shown(scores))

    def lcurve(self) -> LCurve | None:
        curve = self._so_far()
        return curve and LCurve(curve.lam, curve.misfit**0.5, curve.penalty**0.5)

    def doubt(self) -> str | None:
        curve, scores = self._curve, self._scores
        if curve is None or scores is None or not self._chosen or self._floored:
            return None
        if self._cut_short and np.argmin(scores) in (0, len(curve.lam) - 1):
            return (
                "the search used up its share of maxiter before it found an optimum. Raise maxiter"
            )
        return self._score.doubt(curve, scores)
