"""Resamples a scan whose axis leans, or whose sample has moved, to that of a true rig.

Sinograms are (row, view, cell), with NaN for a gap.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from ._cells import filled

_LOBES = 3  # Of Lanczos's kernel, which keeps the detail and the noise nearly as they are.


def _resampler(places: Array, others: Array, shape: tuple[int, int], axis: int) -> Any:
    """Takes a flat frame to its values at `places` on that axis, and `others` on the other."""
    taps = np.floor(places).reshape(-1, 1) + np.arange(1 - _LOBES, _LOBES + 1)
    offsets = taps - places.reshape(-1, 1)
    weights = np.sinc(offsets) * np.sinc(offsets / _LOBES)
    weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
    pair = taps.clip(0, shape[axis] - 1).astype(int), others.reshape(-1, 1)
    columns = np.ravel_multi_index(pair[:: -1 if axis else 1], shape)
    starts = np.arange(0, weights.size + 1, 2 * _LOBES)
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), (places.size, math.prod(shape)))


@dataclass(frozen=True, eq=False)
class Alignment:
    """The axis passes through the row and cell `pivot`, and leans by `tilt` degrees.

    `shifts` has the rows and cells by which the sample appears moved in each view.
    """

    tilt: float = 0.0
    pivot: tuple[float, float] = (0.0, 0.0)
    shifts: Array | None = None
    aspect: float = 1.0  # A cell's height over its width.

    @property
    def moves(self) -> bool:
        return bool(self.tilt) or self.shifts is not None

    def margin(self, cells: int) -> int:
        """The rows at the top and at the bottom that have lost some of their cells."""
        far = max(self.pivot[1], cells - 1 - self.pivot[1])
        moved = 0.0 if self.shifts is None else np.abs(self.shifts[:, 0]).max()
        return math.ceil(far * abs(math.tan(math.radians(self.tilt))) / self.aspect + moved)

    def reach(self, cells: int) -> int:
        """The rows on either side that one is made from. A turn also shortens the distances."""
        shortened = 2 * self.pivot[0] * (1 / math.cos(math.radians(self.tilt)) - 1)
        return self.margin(cells) + math.ceil(shortened) + _LOBES

    def _frames(
        self, frames: Array, shape: tuple[int, int], first: int, rows: range, shift: Any
    ) -> tuple[Array, Array]:
        """Of flat frames, one in each column, that start at the row `first`.

        Returns the new frames, and the nearest old reading for each new one.
        """
        turn, (row, cell) = math.radians(self.tilt), self.pivot
        heights, cells = np.meshgrid(np.array(rows) - row, np.arange(shape[1]), indexing="ij")
        # First each column moves up or down, and then each row sideways.
        down = heights / math.cos(turn) - (cells - shift[1] - cell) * math.tan(turn) / self.aspect
        down += row + shift[0] - first
        across = (
            cell
            + shift[1]
            + (cells - cell) * math.cos(turn)
            + heights * math.sin(turn) * self.aspect
        )
        lines = np.broadcast_to(np.arange(len(rows))[:, None], cells.shape)
        out = _resampler(across, lines, cells.shape, 1) @ (
            _resampler(down, cells, shape, 0) @ frames
        )
        nearest = np.rint(across).clip(0, shape[1] - 1).astype(int)
        source = np.rint(down[lines, nearest]).clip(0, shape[0] - 1).astype(int)
        return out, np.ravel(source * shape[1] + nearest)

    def apply(self, sinograms: Array, read: range, rows: range) -> Array:
        """From the rows that were `read`. Beyond the detector, its last reading stands in."""
        (_, views, cells), gaps = sinograms.shape, np.isnan(sinograms)
        frames, lost = (
            np.ascontiguousarray(each.swapaxes(1, 2)).reshape(-1, views)
            for each in (filled(sinograms) if gaps.any() else sinograms, gaps)
        )
        out = np.empty((len(rows) * cells, views), np.float32)
        groups = (
            [(slice(None), (0.0, 0.0))]
            if self.shifts is None
            else [(slice(view, view + 1), shift) for view, shift in enumerate(self.shifts)]
        )
        for some, shift in groups:
            moved, nearest = self._frames(
                frames[:, some], (len(read), cells), read.start, rows, shift
            )
            out[:, some] = np.where(lost[nearest, some], np.nan, moved)
        return np.ascontiguousarray(out.reshape(len(rows), cells, views).swapaxes(1, 2))
