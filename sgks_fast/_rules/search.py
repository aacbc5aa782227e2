"""Rules that need no noise level: generalized cross-validation and the L-curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._methods.base import Rule
from .._methods.reweighted import Reweighted
from .._methods.subspace import Subspace
from .._problem import Tikhonov
from .._result import Criterion, StopReason
from .._types import Array
from .._vectors import norm
from .base import RANGE, STEP, Scripted, imbalance, settle

Score = Callable[[Array], Array]
MakeSubspace = Callable[[Tikhonov, float], Subspace]


class Search(Scripted, ABC):
    """Walks downhill in log λ to a minimum of a score, which it reads off the projected problem.

    A basis built at one λ misjudges the score at another, so the walk expands it at each λ that
    it visits, and trusts the score only between those.
    """

    name: str
    sign = 1.0  # −1 where the plotted criterion is to be maximised.
    accuracy = 0.03

    def __init__(self) -> None:
        super().__init__()
        self._curve: dict[float, float] = {}

    @abstractmethod
    def _score(self, method: Subspace) -> Score:
        """The function of λ to minimise."""

    def _visit(self, method: Subspace, lam: float, accuracy: float) -> Iterator[float]:
        yield from settle(method, lam, accuracy)

    def _best(self, method: Subspace, one: float, other: float) -> float:
        """Where the score is least, between two λ or at one of them."""
        lams = np.geomspace(min(one, other), max(one, other), 65)
        values = self._score(method)(lams)
        self._curve = {lam: v for lam, v in self._curve.items() if not lams[0] <= lam <= lams[-1]}
        self._curve |= zip(lams[::8], self.sign * values[::8], strict=True)
        return float(lams[np.argmin(values)])

    def _immaterial(self, method: Subspace, lam: float) -> bool:
        """Whether x has reached its limit, so that moving λ further would change nothing."""
        difference = np.empty_like(method.x)
        method.basis.times(method.family().steps(np.array(lam)), difference)
        return norm(difference) <= 1e-4 * method.x_norm

    def script(self, method: Subspace) -> Iterator[float]:
        first = lam = method.lam
        factor, turned = 1 / STEP, False
        yield from self._visit(method, lam, 0.2)
        while 1 / RANGE < lam / first < RANGE:
            previous, lam = lam, lam * factor
            yield from self._visit(method, lam, 0.2)
            best = self._best(method, previous, lam)
            if best == previous and not turned and previous == first:
                lam, factor, turned = first, STEP, True
            elif best != lam:
                break
            elif self._immaterial(method, previous):
                self.settled = self.final = True
                return
        else:
            self.failure = StopReason.NO_OPTIMUM
            return

        for _ in range(30):
            lam = best
            yield from self._visit(method, lam, self.accuracy)
            best = self._best(method, lam / 2, lam * 2)
            if abs(math.log(best / lam)) < 0.15 or self._immaterial(method, best):
                self.settled = self.final = True
                yield best
                return
        self.failure = StopReason.NO_OPTIMUM

    def criterion(self, method: object) -> Criterion | None:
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

    def __init__(self, make: MakeSubspace, rng: np.random.Generator) -> None:
        super().__init__()
        self._make, self._rng = make, rng
        self._probes: list[Subspace] = []

    def _draw(self, problem: Tikhonov) -> Array:
        m = problem.b.size
        kept = np.ones(m) if problem.kept is None else problem.kept
        if m <= 32:  # The unit vectors give the trace exactly.
            return np.asarray(math.sqrt(m) * np.diag(kept))
        count = min(max(8192 // m, 1), 32)
        return np.asarray(self._rng.choice([-1.0, 1.0], (count, m)) * kept)

    def _visit(self, method: Subspace, lam: float, accuracy: float) -> Iterator[float]:
        yield from settle(method, lam, accuracy)
        if not self._probes:
            for z in self._draw(method.problem):
                self._probes.append(self._make(replace(method.problem, b=z, x0=None), lam))
                self._probes[-1].start()
        for probe in self._probes:
            probe.lam = lam
            probe.advance()
            steps = 0
            while imbalance(probe) > 2 * accuracy and probe.step():
                steps += 1
                if steps % 100 == 0:  # Let maxiter and the callback have their say.
                    yield lam

    def _score(self, method: Subspace) -> Score:
        family, probes = method.family(), [probe.family() for probe in self._probes]

        def score(lams: Array) -> Array:
            norms = np.mean([probe.norms(lams)[:2] for probe in probes], axis=0)
            return np.asarray(family.norms(lams)[0] / (norms[0] + lams * norms[1]) ** 2)

        return score


class LCurve(Search):
    """Maximises the curvature of (log ‖Ax − b‖, log ‖Lx‖) (Hansen and O'Leary 1993)."""

    name = "L-curve curvature"
    sign = -1.0

    def _visit(self, method: Subspace, lam: float, accuracy: float) -> Iterator[float]:
        if accuracy <= self.accuracy:  # The curvature's slope needs x to second order in λ.
            for neighbour in (lam * 1.5, lam / 1.5):
                yield from settle(method, neighbour, accuracy)
        yield from settle(method, lam, accuracy)

    def _score(self, method: Subspace) -> Score:
        family = method.family()

        def score(lams: Array) -> Array:
            misfit, roughness, slope = family.norms(lams)
            ratio, decay = lams * roughness / misfit, np.maximum(-lams * slope / roughness, 1e-200)
            return np.asarray(-2 * ratio * (1 / decay - 1 - ratio) / (1 + ratio**2) ** 1.5)

        return score


class Alternating(Scripted):
    """For ℓp–ℓq: applies a search to the majorant at the current x, until λ repeats itself."""

    def __init__(self, make: MakeSubspace, search: Callable[[], Rule]) -> None:
        super().__init__()
        self._make, self._search = make, search
        self._criterion: Criterion | None = None

    def script(self, method: Reweighted) -> Iterator[float]:
        lam, problem = method.lam, method.problem
        for _ in range(30):
            yield from settle(method, lam, 0.1)
            fit, rough = (
                np.sqrt(term.weights(t))
                for term, t in zip(method.terms, method.arguments, strict=True)
            )
            A, L = problem.A.weighted(fit), problem.L.weighted(rough)
            inner = self._make(replace(problem, A=A, b=fit * problem.b, L=L, x0=method.x), lam)
            inner.rule = self._search()
            inner.start()
            steps = 0
            while not (inner.rule.settled or inner.rule.failure):
                if not inner.step():
                    inner.advance()
                steps += 1
                if steps % 100 == 0:
                    yield lam
            self._criterion = inner.rule.criterion(inner)
            if inner.rule.failure:
                break
            if abs(math.log(inner.lam / lam)) < 0.2:
                self.settled = True
                return
            lam = inner.lam
        self.failure = StopReason.NO_OPTIMUM

    def criterion(self, method: object) -> Criterion | None:
        return self._criterion
