"""Cuts a volume into overlapping slabs that fit in memory."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import ParallelBeam
from .._plan.holdings import run_bytes
from .._runtime import memory
from ._angles import largest_gap
from ._fan import fan_bytes
from ._geometry import Geometry
from ._pilot import ROWS
from ._survey import SAMPLE

_OWN = 4  # Vectors as long as b that a slab holds beside those of its run; twice for a rule.
_SURVEY = 16  # Bytes for each reading of the sample, at the peak of its analysis.
_ALIGNING = 24  # And for each one that is resampled.
_MOST_SLICES = 64  # A thicker slab saves little overlap, and loses more work to an interruption.
# A slab's end is felt over some lengths of the coupling between slices; never over fewer slices
# than the first of these, or than the second with an ℓp term; and the third is as far as we go.
_LENGTHS, _LEAST, _LEAST_WITH_EDGES, _MOST = 2.5, 2, 4, 16


def overlap(geometry: Geometry, lam: float, quadratic: bool, step: int) -> int:
    """The slices to add on each side of a slab. λ is for lengths in binned cells.

    A pattern of frequency k fades along the axis over √(λ/(gain + λk²)) slices. The gain is about
    2·views/k, except between two views, where it is none.
    """
    k = np.geomspace(0.01, np.pi, 50)
    measured = np.sqrt(lam * quadratic / (2 * geometry.angles.size / k + lam * k**2)).max()
    unmeasured = geometry.size * largest_gap(geometry.angles, 180) / 360
    wanted = math.ceil(_LENGTHS * max(measured, unmeasured) / step)
    return int(np.clip(wanted, _LEAST if quadratic else _LEAST_WITH_EDGES, _MOST))


def slabs(count: int, height: int, done: set[int]) -> list[range]:
    """Equal runs of at most that many slices, less those that are done."""
    parts = np.array_split(np.arange(count), -(-count // height))
    left = ([k for k in part.tolist() if k not in done] for part in parts)
    return [range(each[0], each[-1] + 1) for each in left if each]


@dataclass(frozen=True)
class Budget:
    """`room` is the bytes to be had."""

    geometry: Geometry
    options: dict[str, Any]
    room: float
    rows: range  # Of the detector, before binning.
    side: int
    in_memory: bool  # Whether the result is.
    sized: bool  # Whether the caller gave its size.
    reach: int = 0  # The rows on either side that are read too, to align a slab's own.

    @property
    def count(self) -> int:
        return max(len(self.rows) // self.side, 1)

    def need(self, slices: int, rule: bool) -> float:
        """The bytes of a run on that many."""
        geometry, options, views = self.geometry, self.options, self.geometry.angles.size
        quadratic = not (options.get("penalty") or options.get("fidelity"))
        rows = slices + sum(geometry.caps(slices))
        n, m = float(math.prod(geometry.shape(slices))), rows * views * geometry.width
        run = run_bytes((n, m, 3 * n), quadratic, rule, 0.0) + 8 * _OWN * m * (1 + rule)
        beam = ParallelBeam.bytes(geometry.grid, views, geometry.width)
        if geometry.source:
            beam = fan_bytes(geometry.grid, views * geometry.width, min(slices, ROWS))
        survey = _SURVEY * min(SAMPLE, len(self.rows)) * views * geometry.cells * self.side
        result = 4 * self.in_memory * self.count * geometry.size**2
        read = slices * min(self.rows.step, 2 * self.reach + 1) * self.side + 2 * self.reach
        aligning = _ALIGNING * read * views * geometry.cells * self.side * bool(self.reach)
        return float(result + max(survey, survey / 4 + max(beam + run, aligning)))

    def most(self, rule: bool) -> int:
        """The slices of one solve."""
        return memory.largest(lambda slices: self.need(slices, rule), self.count, self.room)

    def _least(self) -> float:
        """A cone is solved whole. λ may be chosen on a few of its rows, or on one slice."""
        rule = not isinstance(self.options["lam"], float)
        if self.geometry.source:
            return self.need(self.count, rule and self.count <= ROWS)
        return max(self.need(min(1 + 2 * _LEAST, self.count), False), self.need(1, rule))

    def require(self) -> None:
        """Refuse a scan that is too large, and say what would fit."""
        if (needed := self._least()) <= self.room:
            return
        ways, rows = [], self.rows
        for side in range(self.side + 1, self.geometry.cells * self.side // 2):
            coarse = self.geometry.coarser(side / self.side)
            if replace(self, geometry=coarse, side=side)._least() <= self.room:
                ways.append(f"--bin {side}" + f" --size {coarse.size}" * self.sized)
                break
        some = rows[(len(rows) - min(self.side, len(rows))) // 2 :][: self.side]
        if not self.geometry.source and replace(self, rows=some)._least() <= self.room:
            ways.append(f"--slices {some.start}:{some.stop}" + f":{some.step}" * (some.step > 1))
        what = "this cone-beam scan" if self.geometry.source else "the thinnest slab of this scan"
        advice = f"use {' or '.join(ways)}" if ways else "allow more, or use a smaller --size"
        raise memory.refusal(needed, self.room, what, advice)

    def height(self, margin: int, ranks: int) -> tuple[int, int]:
        """The slices of a slab without its overlap, and the overlap that there is room for."""
        most, share = self.most(rule=False), min(-(-self.count // ranks), _MOST_SLICES)
        if most >= self.count:
            return share, margin
        margin = min(
            margin, max((most - 1) // 2 if margin <= _LEAST_WITH_EDGES else most // 3, _LEAST)
        )
        return min(most - 2 * margin, share), margin
