"""Parallel-beam scans in the Data Exchange layout of HDF5 (De Carlo and others 2014)."""

from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array

# A cell is dead if its flat field exceeds the dark one by less than this share of a typical cell's.
_DEAD = 0.02
_ROWS_AT_ONCE = 8  # Each read may decompress whole projections, but more would take much memory.


class Scan:
    """An open file. Nothing large is read until `sinograms` is called."""

    def __init__(self, file: Any, path: Path) -> None:
        self._file, self._path = file, path
        self._counts = self._dataset("data", required=True)
        self.views, self.rows, self.cells = self._counts.shape
        self._flats, self._darks = self._dataset("data_white", True), self._dataset("data_dark")
        for field in (self._flats, self._darks):
            if field is not None and field.shape[-2:] != (self.rows, self.cells):
                raise ValueError(
                    f"{field.name} in {path} has shape {field.shape}, but the projections are "
                    f"{self.rows} × {self.cells}"
                )
        self.angles = self._angles()

    def _dataset(self, name: str, required: bool = False) -> Any:
        value = self._file.get(f"exchange/{name}")
        if not getattr(value, "size", 0):
            if required:
                raise ValueError(f"{self._path} has no exchange/{name}, as Data Exchange scans do")
            return None
        axes = {"data": (3,), "theta": (1, 2)}.get(name, (2, 3))
        if value.dtype.kind not in "iuf" or value.ndim not in axes:
            raise ValueError(
                f"exchange/{name} in {self._path} must hold real numbers on {axes[-1]} axes, "
                f"not {value.dtype} of shape {value.shape}"
            )
        return value

    def _angles(self) -> Array:
        """In degrees. Without any, the format says that the views span half a turn evenly."""
        theta = self._dataset("theta")
        if theta is None:
            return np.linspace(0, 180, self.views)
        if theta.size != self.views or not np.isfinite(angles := np.ravel(theta[()])).all():
            raise ValueError(f"exchange/theta in {self._path} must hold {self.views} finite angles")
        units = str(theta.attrs.get("units", "")).lower()
        radians = "rad" in units or ("deg" not in units and np.ptp(angles) <= 2.01 * np.pi)
        return np.asarray(np.degrees(angles.astype(float)) if radians else angles, float)

    def _field(self, frames: Any, rows: slice) -> Array:
        """The mean of the frames that are finite."""
        if frames is None:
            return np.zeros(())
        values = (frames[:, rows] if frames.ndim == 3 else frames[rows][None]).astype(float)
        good = np.isfinite(values)
        return np.asarray(np.sum(values, 0, where=good) / np.maximum(good.sum(0), 1))

    def sinograms(self, rows: range, height: int, side: int) -> tuple[Array, Array]:
        """−log of the transmission, as (slice, view, cell), and which readings are good.

        Each is the mean of the good readings in `height` rows and `side` cells.
        """
        shape = len(rows) // height, self.views, self.cells // side
        data, good = np.zeros(shape), np.zeros(shape, bool)
        step = max(_ROWS_AT_ONCE // height, 1)
        for k in range(0, shape[0], step):
            some = rows[k * height : min(k + step, shape[0]) * height]
            part = slice(some.start, some.stop, some.step)
            dark = self._field(self._darks, part)
            beam, counts = self._field(self._flats, part) - dark, self._counts[:, part] - dark
            alive = beam > _DEAD * np.maximum(np.median(beam, axis=1, keepdims=True), 0)
            valid = alive & np.isfinite(counts) & (counts > 0)
            ratio = np.divide(counts, beam, out=np.ones(counts.shape), where=valid)
            total, number = (
                each[..., : shape[2] * side].reshape(self.views, -1, height, shape[2], side)
                for each in (-np.log(ratio), valid)
            )
            total, number = (each.sum((2, 4)).swapaxes(0, 1) for each in (total, number))
            data[k : k + step], good[k : k + step] = total / np.maximum(number, 1), number > 0
        return data, good
