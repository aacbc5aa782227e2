"""A working set, for an x that is sparse or mostly at its bounds (Massias and others 2018).

It is GKS with a basis of unit vectors: the gradient names the columns to add, and the problem in
those columns is solved exactly. A small problem is its own working set.
"""

from typing import Any, cast

import numpy as np

from sgks_kernels.dense._active import ROUNDINGS, are_free, descend, distance, gains, new_state
from sgks_kernels.dense._small import DISTANCE, ERROR

from .._objective.separable import Separable
from .._plan import Preconditioner
from .._plan.sets import Sets, whole_price
from .._preconditioners.diagonal import Diagonal
from .._runtime.clock import timed
from .._types import Array
from .active_set import Solution
from .small import Small, box_of
from .split_point import SplitPoint

_FEWEST_NEW = 100  # A round adds as many columns as x has, or this many.
_ENOUGH = 1e-4  # With a larger relative error, Newton's method takes over.
_TRIES = 3  # The rounds that may add nothing, and only mend the rounding errors of the last.
_NO_ROWS, _NOTHING = np.empty((0, 0)), np.empty(0)


class WorkingSet:
    """For one point, which it moves. The columns are kept from λ to λ."""

    def __init__(self, point: SplitPoint, preconditioner: Preconditioner) -> None:
        self._point, self._model, self.schedule = point, preconditioner.model, Sets(preconditioner)
        self._S = cast(Separable, point.problem.separable).S
        self._operators = [point.problem.A, self._S] if self._S else [point.problem.A]
        self._chosen, self._grams = np.empty(0, int), [_NO_ROWS] * len(self._operators)

    @timed("projected solve")
    def solve(self, funds: float) -> tuple[Solution | None, bool]:
        """The minimiser, if the funds suffice; and whether the point has moved."""
        point, self._spent, before = self._point, 0.0, self._point.evaluations
        x = point.x.copy() if (zeroed := point.finished()) is None else zeroed
        step = self._whole(x) if whole_price(self._model) <= funds else self._rounds(x, funds)
        self.schedule.ended(funds, self._spent, step < np.inf)
        if step == np.inf:
            point.speed_up(self.schedule.faster())
            return None, point.evaluations > before
        forces = point.balancing_forces(self._pull())
        return Solution(x, point.objective, None, step, True, forces), True

    def _whole(self, x: Array) -> float:
        small, point = self._model.part(Small), self._point
        (report,) = small.solve(point.problem.b[None], np.array([point.lam]), x[None])
        if report[ERROR] < 1:
            point.jump(x)
        return float(report[DISTANCE]) if report[ERROR] <= _ENOUGH else np.inf

    def _pull(self) -> Array:
        """Minus half the gradient of the squared terms."""
        point, pull = self._point, -self._point.fit_gradient
        if self._S:
            self._S.add_normal(-point.lam, point.x, pull)
        return pull

    def _choose(self, kept: Array, new: Array) -> None:
        """Of the present columns, those in the places `kept`; and the new ones."""
        self._chosen, k = np.append(self._chosen[kept], new), kept.size
        for i, (B, old) in enumerate(zip(self._operators, self._grams, strict=True)):
            self._grams[i] = gram = np.empty((self._chosen.size,) * 2)
            gram[:k, :k], gram[k:] = old[kept][:, kept], B.gram(self._chosen, k) if new.size else 0
            gram[:k, k:] = gram[k:, :k].T

    def _rounds(self, x: Array, funds: float) -> float:
        """In place. Returns the distance that is left."""
        point, costs = self._point, self._model.costs
        (w, *bounds), free, gain = box_of(point.problem), np.empty(x.size, bool), np.empty(x.size)
        are_free(box := (point.lam * w, *bounds), x, free)
        (absent := free.copy())[self._chosen] = False
        missing = np.flatnonzero(absent)
        if costs.working_set(int(np.count_nonzero(free)), missing.size) > funds:
            return np.inf
        diagonal = self._model.part(Diagonal)
        lengths = np.sqrt(diagonal.at(point.lam) if self._S else diagonal.fit)
        if not np.array_equal(x, point.x):
            point.jump(x)
        last, least = None, np.inf  # The last round's arguments, and the objective before it.
        tries = 0
        while True:
            pull, chosen = self._pull(), self._chosen
            size = point.misfit**0.5 + point.space.norm(lengths * x)
            gains(box, x, pull, lengths, gain)
            gain[missing], gain[chosen] = np.inf, -np.inf
            new = np.flatnonzero(gain > -ROUNDINGS * size)
            if last and not new.size:
                step = distance(*last, x[chosen], pull[chosen], _NOTHING, size)[0]
                if step <= _ENOUGH**2 * point.x_norm or (tries := tries + 1) == _TRIES:
                    return float(step) if step <= _ENOUGH**2 * point.x_norm else np.inf
            most = max(int(np.count_nonzero(free)), _FEWEST_NEW) + missing.size
            new = new[np.argpartition(-gain[new], most)[:most]] if new.size > most else new
            # Columns go only while the objective falls, so that none can come and go for ever.
            kept = np.flatnonzero(free[chosen] | (not last or point.objective >= least))
            self._spent += costs.working_set(kept.size + new.size, new.size)
            if self._spent > funds:
                return np.inf
            self._choose(kept, new)
            least, missing = point.objective, missing[:0]
            if not (last := self._descend(box, x, pull, size)):
                return np.inf
            are_free(box, x, free)
            point.jump(x)

    def _descend(self, box: Any, x: Array, pull: Array, size: float) -> tuple[Any, ...] | None:
        """In the chosen unknowns. Returns the first arguments of `distance`."""
        chosen, G = self._chosen, self._grams[0]
        G, part = G + self._point.lam * self._grams[1] if self._S else G, x[chosen]
        small = G, _NO_ROWS, _NO_ROWS, tuple(each[chosen] for each in box), new_state(len(G))
        k, steps = descend(*small, part, pull[chosen], _NOTHING, size)
        x[chosen] = part
        return (*small, k) if steps >= 0 else None
