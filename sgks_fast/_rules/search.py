"""Rules that need no noise level: generalized cross-validation and the L-curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from .._methods.iterate import Iterate, Iterates, Rule
from .._methods.mmgks import LpPath
from .._methods.path import Path
from .._methods.settings import Settings
from .._result import Criterion, StopReason
from .._types import Array
from .base import RANGE, STEP, until

Score = Callable[[Array], Array]


def _beside(path: Path | LpPath, work: Iterator[Iterate]) -> Iterator[Iterate]:
    """Do other work, and now and then repeat the iterate, for maxiter and the callback to see."""
    for steps, _ in enumerate(work, 1):
        if steps % 100 == 0:
            yield path.point.iterate()


class Search(Rule, ABC):
    """Walks downhill in log λ to a minimum of a score, which it reads off the projected problem.

    A basis built at one λ misjudges the score at another, so the walk expands it at each λ that
    it visits, and trusts the score only between those.
    """

    name: str
    sign = 1.0  # −1 where the plotted criterion is to be maximised.
    accuracy = 0.03

    def __init__(self, settings: Settings, path: Path) -> None:
        self._settings, self._path, self._chosen = settings, path, False
        self._curve: dict[float, float] = {}

    @abstractmethod
    def _score(self) -> Score:
        """The function of λ to minimise."""

    def _visit(self, lam: float, accuracy: float) -> Iterator[Iterate]:
        yield from until(accuracy, self._path.at(lam), self._path.point.space)

    def _best(self, one: float, other: float) -> float:
        """Where the score is least, between two λ or at one of them."""
        lams = np.geomspace(min(one, other), max(one, other), 65)
        values = self._score()(lams)
        self._curve = {lam: v for lam, v in self._curve.items() if not lams[0] <= lam <= lams[-1]}
        self._curve |= zip(lams[::8], self.sign * values[::8], strict=True)
        return float(lams[np.argmin(values)])

    def _immaterial(self, lam: float) -> bool:
        """Whether x has reached its limit, so that moving λ further would change nothing."""
        point, difference = self._path.point, self._path.point.space.empty()
        self._path.subspace.W.times(self._path.family().steps(np.array(lam)), difference)
        return point.space.norm(difference) <= 1e-4 * point.x_norm

    def holds(self, iterate: Iterate) -> bool:
        return self._chosen

    def iterates(self) -> Iterates:
        lam = yield from self.search()
        if lam is None:
            return StopReason.NO_OPTIMUM
        self._chosen = True
        return (yield from self._path.finish(lam))

    def search(self) -> Generator[Iterate, None, float | None]:
        """Returns the λ found, if any."""
        first = lam = self._path.point.lam
        factor, turned = 1 / STEP, False
        yield from self._visit(lam, 0.2)
        while 1 / RANGE < lam / first < RANGE:
            previous, lam = lam, lam * factor
            yield from self._visit(lam, 0.2)
            best = self._best(previous, lam)
            if best == previous and not turned and previous == first:
                lam, factor, turned = first, STEP, True
            elif best != lam:
                break
            elif self._immaterial(previous):
                return lam
        else:
            return None

        for _ in range(30):
            lam = best
            yield from self._visit(lam, self.accuracy)
            best = self._best(lam / 2, lam * 2)
            if abs(math.log(best / lam)) < 0.15 or self._immaterial(best):
                return best
        return None

    def criterion(self) -> Criterion | None:
        if not self._curve:
            return None
        return Criterion(self.name, *np.array(sorted(self._curve.items())).T)


class GCV(Search):
    """Minimises ‖Ax − b‖²/trace(I − AM⁻¹Aᵀ)², with M = AᵀA + λLᵀL.

    The projected problem has far fewer degrees of freedom than the true one, so its own trace will
    not do. For data z of random signs the least objective is zᵀ(I − AM⁻¹Aᵀ)z, whose mean is the
    true trace (Girard 1989); each z gets a subspace of its own. Few measurements need several z.
    """

    name = "GCV"

    def __init__(self, settings: Settings, path: Path) -> None:
        super().__init__(settings, path)
        problem = settings.problem
        self._probes = [
            Path(replace(settings, problem=replace(problem, b=z, x0=None)), path.point.lam)
            for z in self._draw()
        ]

    def _draw(self) -> Array:
        problem = self._settings.problem
        m = problem.b.size
        kept = np.ones(m) if problem.kept is None else problem.kept
        if m <= 32:  # The unit vectors give the trace exactly.
            return np.asarray(math.sqrt(m) * np.diag(kept))
        count = min(max(8192 // m, 1), 32)
        return np.asarray(self._settings.rng.choice([-1.0, 1.0], (count, m)) * kept)

    def _visit(self, lam: float, accuracy: float) -> Iterator[Iterate]:
        yield from super()._visit(lam, accuracy)
        for probe in self._probes:
            yield from _beside(self._path, until(2 * accuracy, probe.at(lam), probe.point.space))

    def _score(self) -> Score:
        family, probes = self._path.family(), [probe.family() for probe in self._probes]

        def score(lams: Array) -> Array:
            norms = np.mean([probe.norms(lams)[:2] for probe in probes], axis=0)
            return np.asarray(family.norms(lams)[0] / (norms[0] + lams * norms[1]) ** 2)

        return score


class LCurve(Search):
    """Maximises the curvature of (log ‖Ax − b‖, log ‖Lx‖) (Hansen and O'Leary 1993)."""

    name = "L-curve curvature"
    sign = -1.0

    def _visit(self, lam: float, accuracy: float) -> Iterator[Iterate]:
        if accuracy <= self.accuracy:  # The curvature's slope needs x to second order in λ.
            for neighbour in (lam * 1.5, lam / 1.5):
                yield from until(accuracy, self._path.at(neighbour), self._path.point.space)
        yield from until(accuracy, self._path.at(lam), self._path.point.space)

    def _score(self) -> Score:
        family = self._path.family()

        def score(lams: Array) -> Array:
            misfit, penalty, slope = family.norms(lams)
            ratio, decay = lams * penalty / misfit, np.maximum(-lams * slope / penalty, 1e-200)
            return np.asarray(-2 * ratio * (1 / decay - 1 - ratio) / (1 + ratio**2) ** 1.5)

        return score


SEARCHES: dict[str, type[GCV | LCurve]] = {"gcv": GCV, "lcurve": LCurve}


class Alternating(Rule):
    """For ℓp–ℓq: applies a search to the majorant at the current x, until λ repeats itself."""

    def __init__(self, settings: Settings, path: LpPath, search: type[GCV | LCurve]) -> None:
        self._settings, self._path, self._search, self._chosen = settings, path, search, False
        self._criterion: Criterion | None = None
        self._found: float | None = None

    def _on_majorant(self, lam: float) -> Iterator[Iterate]:
        point, problem = self._path.point, self._settings.problem
        fit, penalty = (
            np.sqrt(term.weights(t))
            for term, (_, t) in zip(point.terms, point.residuals(), strict=True)
        )
        A, L = problem.A.weighted(fit), problem.L.weighted(penalty)
        majorant = replace(problem, A=A, b=fit * problem.b, L=L, x0=point.x)
        settings = replace(self._settings, problem=majorant)
        search = self._search(settings, Path(settings, lam))
        self._found = yield from search.search()
        self._criterion = search.criterion()

    def iterates(self) -> Iterates:
        path, lam = self._path, self._path.point.lam
        for _ in range(30):
            yield from until(0.1, path.at(lam), path.point.space)
            yield from _beside(path, self._on_majorant(lam))
            if self._found is None:
                break
            if abs(math.log(self._found / lam)) < 0.2:
                self._chosen = True
                return (yield from path.at(lam))
            lam = self._found
        return StopReason.NO_OPTIMUM

    def holds(self, iterate: Iterate) -> bool:
        return self._chosen

    def criterion(self) -> Criterion | None:
        return self._criterion
