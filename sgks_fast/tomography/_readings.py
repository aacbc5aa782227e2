"""Turns a detector's readings into line integrals, a few rows at a time.

Sinograms are (row, view, cell) in single precision, with NaN for a reading that cannot be used.
"""

from typing import Any

import numpy as np
from scipy.ndimage import shift

from .. import _checks as checks
from .._types import Array
from ._alignment import Alignment
from ._cells import filled, unresponsive
from ._outliers import drop_outliers

VALUES = ("counts", "transmission", "integrals")
# A cell is dead if its flat field exceeds the dark one by less than this share of a typical cell's.
_DEAD = 0.02
_AT_ONCE = 2**21  # Readings in one request, whose own type may be wider than ours.
_BANDS = 8  # Whole frames are read in this many bands, since a file may unpack them for each.
_UNBINNED = 16  # Raw readings that are held for each binned one: far less than a solve holds.


def _lazy(value: Any, name: str) -> Any:
    """Anything with a shape is left unread."""
    array = value if hasattr(value, "shape") and hasattr(value, "dtype") else np.asarray(value)
    if np.dtype(array.dtype).kind not in "iuf" or 0 in array.shape:
        raise ValueError(f"{name} must hold real numbers, not {array.dtype} of shape {array.shape}")
    return array


def _floats(part: Any) -> Array:
    return np.asarray(np.ma.filled(np.ma.asanyarray(part).astype(np.float32), np.nan))


def binned(sinograms: Array, height: int, side: int) -> Array:
    """The means of the usable readings in `height` rows and `side` cells. The rest is cut off."""
    if height == side == 1:
        return sinograms
    rows, views, cells = np.array(sinograms.shape) // (height, 1, side)
    out = np.empty((rows, views, cells), np.float32)
    for k, row in enumerate(out):
        block = sinograms[k * height : (k + 1) * height, :, : cells * side]
        good = np.isfinite(block := block.reshape(height, views, cells, side))
        with np.errstate(invalid="ignore"):
            row[:] = block.sum((0, 3), where=good) / good.sum((0, 3))
    return out


class Readings:
    """Projections as (view, row, cell), or one sinogram as (view, cell).

    Its sinograms have the views in `order`, and are put right by any `alignment`.
    """

    def __init__(self, projections: Any, flats: Any, darks: Any, values: str | None) -> None:
        self._projections = _lazy(projections, "projections")
        shape = tuple(self._projections.shape)
        if len(shape) not in (2, 3):
            raise ValueError(f"projections must be (view, row, cell) or (view, cell), not {shape}")
        self._frame, self.views, self.cells = shape[1:], shape[0], shape[-1]
        self.rows = shape[1] if len(shape) == 3 else 1
        self._flats, self._darks = self._field(flats, "flats"), self._field(darks, "darks")
        self.values = values and checks.choice(values, "values", VALUES)
        if values not in (None, "counts") and (flats is not None or darks is not None):
            raise ValueError(f"values that are {values} already take no flats or darks")
        self.has_flats = flats is not None
        self.order, self.alignment = np.arange(self.views), Alignment()
        # Whether air is known to read about zero.
        self.calibrated = self.has_flats or values in ("transmission", "integrals")

    def _field(self, frames: Any, name: str) -> Any:
        """A number, or frames with as many axes as the projections."""
        if frames is None or not (frames := _lazy(frames, name)).shape:
            return frames if frames is None else checks.real(float(frames), name)
        if len(shape := tuple(frames.shape)) <= 3 and shape[1:] == self._frame:
            return frames
        if shape == self._frame or (self.rows == 1 and shape[-1] == self.cells):
            return np.ma.asanyarray(frames[:]).reshape(-1, *self._frame)
        raise ValueError(
            f"{name} has shape {shape}, but the projections are {self.rows} × {self.cells}"
        )

    def _read(self, frames: Any, some: slice, rows: range) -> Array:
        if len(self._frame) == 1:
            return _floats(frames[some])[:, None]
        return _floats(frames[some, rows.start : rows[-1] + 1 : rows.step])

    def _blocks(self, frames: Any, rows: range) -> list[slice]:
        step = max(_AT_ONCE // (len(rows) * self.cells), 1)
        return [slice(k, min(k + step, frames.shape[0])) for k in range(0, frames.shape[0], step)]

    def _mean(self, frames: Any, rows: range, default: float) -> Array:
        """Of the frames that are finite."""
        total, count = np.zeros((2, len(rows), self.cells))
        if frames is None or isinstance(frames, float):
            return np.full(total.shape, default if frames is None else frames, np.float32)
        for some in self._blocks(frames, rows):
            good = np.isfinite(part := self._read(frames, some, rows))
            total, count = total + part.sum(0, float, where=good), count + good.sum(0)
        return np.asarray(total / np.maximum(count, 1), np.float32)

    def corrected(self, rows: range) -> Array:
        """Less the darks and over the flats, where there are any."""
        out = np.empty((len(rows), self.views, self.cells), np.float32)
        places = np.argsort(self.order)
        for some in self._blocks(self._projections, rows):
            out[:, places[some]] = self._read(self._projections, some, rows).swapaxes(0, 1)
        return self._over_the_beam(out, rows)

    def frames(self, views: Array, side: int) -> Array:
        """The line integrals of all rows in a few views, in square bins. Any shifts are undone."""
        parts, wanted = [], self.order[views]
        step = side * max(max(self.rows // _BANDS, _UNBINNED) // side, 1)
        for first in range(0, self.rows // side * side, step):
            rows = range(first, min(first + step, self.rows))
            out = np.stack(
                [self._read(self._projections, slice(k, k + 1), rows)[0] for k in wanted], 1
            )
            parts.append(binned(self._logarithms(self._over_the_beam(out, rows)), side, side))
        frames = np.concatenate(parts)
        for k, view in enumerate(() if self.alignment.shifts is None else views):
            move = self.alignment.shifts[view] / side  # type: ignore[index]
            frames[:, k] = shift(filled(frames[None, :, k])[0], -move, order=1, mode="nearest")
        return frames

    def _over_the_beam(self, out: Array, rows: range) -> Array:
        dark = self._mean(self._darks, rows, 0.0)
        out -= dark[:, None]
        if self.has_flats:
            beam = self._mean(self._flats, rows, 1.0) - dark
            alive = beam > _DEAD * np.maximum(np.median(beam, axis=1, keepdims=True), 0)
            out /= np.where(alive, beam, np.nan)[:, None]
        return out

    def _logarithms(self, corrected: Array) -> Array:
        for row in corrected:
            if self.values != "integrals":
                with np.errstate(divide="ignore", invalid="ignore"):
                    np.negative(np.log(row, out=row), out=row)
            row[np.isinf(row)] = np.nan
        return corrected

    def integrals(self, corrected: Array) -> Array:
        """In place."""
        for row in self._logarithms(corrected):
            drop_outliers(row)
            row[:, unresponsive(row)] = np.nan
        return corrected

    def aligned(self, rows: range) -> Array:
        """The line integrals that a true rig would have measured in those rows."""
        if not self.alignment.moves:
            return self.integrals(self.corrected(rows))
        reach = self.alignment.reach(self.cells)
        apart = rows.step > 2 * reach  # Then no two need the same rows of the detector.
        parts = []
        for some in [range(row, row + 1) for row in rows] if apart else [rows]:
            read = range(max(some[0] - reach, 0), min(some[-1] + reach + 1, self.rows))
            parts.append(self.alignment.apply(self.integrals(self.corrected(read)), read, some))
        return np.concatenate(parts)

    def sinograms(self, rows: range, height: int, side: int) -> Array:
        """Of those rows, binned."""
        step = height * max(len(rows) // height * _UNBINNED // (height * side), 1)
        chunks = (rows[k : k + step] for k in range(0, len(rows), step))
        parts = [binned(self.aligned(some), height, side) for some in chunks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
