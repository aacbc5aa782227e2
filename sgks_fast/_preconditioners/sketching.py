"""How large a sketch of A to add to the sparse part, and what it costs.

A sketch stands for AᵀA if that has a low rank as L weighs it, as a smooth kernel has.
"""

import math

import numpy as np

from .._linalg.panels import WIDTH
from .._operators.dense import Streamed
from .._runtime.clock import timed
from .._types import Array
from .costs import IN_A_BLOCK
from .diagonal import at_the_point
from .inverse import Inverse
from .model import Model, Rung
from .parts import Parts
from .sketch import Sketch, Woodbury, whole

_SUMS = 0.04  # A multiply-add in BKBᵀ.
_EIGENVALUES = 0.25  # Their decomposition, over the cube of its order.
_TRIAL = 2 * WIDTH  # The rows after which the gains show how fast they fall.
_USUAL = 3 * _TRIAL  # Those that a sketch usually grows to.
# Iterations, for each root of the ratio by which M exceeds M̂. The last block's gain stands for the
# largest that the sketch has missed.
_STEPS = 4.0
_MOST_STEPS = 100  # A sketch that would leave more is no better than the diagonal of AᵀA.


class Sketching:
    """The rows that one run has paid for. A `Solver` may have more in its cache."""

    def __init__(self, model: Model) -> None:
        problem, self._parts = model.problem, model.part(Parts)
        self._A, self._cache, self._alone = (
            problem.fast,
            problem.cache,
            problem.split.team.size == 1,
        )
        self._room, self._solves = model.costs.room, model.solves
        self._product = self._parts.product * (IN_A_BLOCK if self._A.takes_blocks else 1)
        self.inverse: Woodbury | None = None
        self._size = 0  # Of the sketch, and −1 for all rows.
        self.offered = False  # Whether a rule for λ has had the whole sketch.
        self.renewal = 0.0  # What the last one for a point has cost.

    def _rows(self, first: float, end: float) -> float:
        each = self._product + IN_A_BLOCK * self._parts.solve
        return (end - first) * (each + _SUMS * self._A.shape[1] * (first + end) / 2)

    def trial(self, rank: float) -> float:
        """The price of the sparse part, and of a usual sketch for an A of that effective rank."""
        return self._parts.price + self._rows(0, max(_USUAL, rank))

    def _all_rows(self) -> float:
        (m, n), in_place = self._A.shape, isinstance(self._A, Streamed)
        if not self._alone or 32 * m * m + 4 * m * n * (not in_place) > self._room:
            return math.inf
        return self._rows(0, m) - m * self._product * (1 if in_place else 0.5)

    def curve_price(self) -> float:
        """Of the sparse part, the whole sketch and its eigenvalues, which serve every λ."""
        return self._parts.price + self._all_rows() + _EIGENVALUES * self._A.shape[0] ** 3

    @property
    def spent(self) -> float:
        rows = self._all_rows() if self._size < 0 else self._rows(0, self._size)
        return self._parts.price + rows

    def _run(self, rows: float, excess: float) -> float:
        """Of a run with that many rows, where the gain that they miss is `excess` times λ."""
        iteration = self._parts.iteration + 2 * self._parts.solve + rows * self._A.shape[1] / 3
        steps = _STEPS * math.sqrt(1 + excess)
        return self._solves * steps * iteration if steps <= _MOST_STEPS else math.inf

    def _best(self, gains: Array, lam: float) -> tuple[int, float]:
        """The size at which the rest of the run costs least, with −1 for all rows; and that cost.

        Gains are taken to go on falling with the power of the size that they have shown.
        """
        size, half, (m, n) = WIDTH * gains.size, gains.size // 2, self._A.shape
        last, before = max(gains[-1], 0.0), gains[half - 1]
        power = math.log(before / last) / math.log(gains.size / half) if before > last > 0 else 0.0
        most = max(min(m, self._room / (12 * (m + n))), size)
        costs = {
            k: self._rows(size, k) + self._run(k, last / lam * (size / k) ** power)
            for k in np.arange(size, most + 1, WIDTH, dtype=int).tolist()
        }
        costs[-1] = self._all_rows() + self._run(m, 0.0)
        return min(costs.items(), key=lambda pair: pair[1])

    @timed("preconditioner")
    def whole(self) -> Woodbury | None:
        """With all rows of A for the sketch."""
        if part := self._parts.of_the_penalty:
            self.inverse = self._cache.get("whole", lambda: whole(self._A, part), self._A)
            self._size = -1
        return self.inverse

    def grown(self, lam: float, funds: float) -> Woodbury | None:
        """Until more rows would cost more than they save. None if the funds do not cover it."""
        if self._size < 0 or not (part := self._parts.of_the_penalty):
            return self.inverse
        sketch = self._cache.get("sketch", lambda: Sketch(self._A, part), self._A)
        size, before = max(self._size, _TRIAL), self._size
        while True:
            (best, cost), self._size = self._best(sketch.gains(size), lam), size
            if not (self.inverse or cost <= funds):
                return None
            if best == size:
                break
            if best < 0 and self._rows(0, 4 * size) > self._all_rows():  # Early ones are rough.
                return self.whole()
            size += WIDTH
        if size > before or not self.inverse:
            self.inverse = sketch.inverse(size)
        return self.inverse


def _price(model: Model, lam: float, funds: float) -> float:
    """The rank is not measured for small funds."""
    parts = model.part(Parts)
    if not lam or parts.obstacle is not None:
        return math.inf
    if (sketching := model.part(Sketching)).inverse or sketching.renewal:
        return sketching.renewal
    if (least := sketching.trial(0)) > funds:
        return least
    return math.inf if parts.is_diagonal(funds) else sketching.trial(parts.rank)


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    if (local := at_the_point(model, lam)).part(Parts).obstacle is not None:
        return None
    inverse = local.part(Sketching).grown(
        lam, max(funds, model.solves * model.part(Parts).hardness)
    )
    if model.point and inverse:
        model.part(Sketching).renewal = local.part(Sketching).spent
    return inverse


RUNG = Rung(_price, _build, follows=True, sparse_part=True)
