"""A scan in some files, whatever their format. Nothing large is read until it is sliced."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array

_OVERSHOOT = 0.17  # Half a turn may go on by this share, for the width of a fan.


@dataclass
class ScanFile:
    """`projections` are (view, row, cell). `angles()` may fail, so a caller's own come first."""

    kind: str
    projections: Any
    angles: Callable[[], Array]
    flats: Any = None
    darks: Any = None
    values: str | None = None
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gap: str | None = None  # Why the views may not be evenly spaced.
    cell: tuple[float, float] | None = None  # The height and width of one at the sample, in µm.
    # How far the sample has moved in each view, by the name of the record, as `hdf5.moves` gives
    # it. Formats do not agree on the axis or the sign.
    moves: Callable[[], dict[str, Array]] = dict


class Flipped:
    """Frames as (frame, row, cell), with the rows or the cells in reverse."""

    def __init__(self, frames: Any, rows: bool, cells: bool) -> None:
        self._frames, self._rows, self._cells = frames, rows, cells
        self.shape, self.dtype = frames.shape, frames.dtype

    def __getitem__(self, key: Any) -> Array:
        frames, rows = key if isinstance(key, tuple) else (key, slice(None))
        if self._rows:
            stored = range(self.shape[1])[::-1][slice(*rows.indices(self.shape[1]))][::-1]
            rows = slice(stored.start, stored[-1] + 1, stored.step)
        part = self._frames[frames, rows]
        return np.asarray(part[:, :: -1 if self._rows else 1, :: -1 if self._cells else 1])


def is_a_turn_in_radians(angles: Array) -> bool:
    """Whether they span just about π or 2π, near zero."""
    span = float(np.ptp(angles))
    slack = 2 * span / angles.size + 0.05  # The last view or two may be left out.
    turn = -slack <= span - np.pi <= _OVERSHOOT * np.pi or -slack <= span - 2 * np.pi <= 0.05
    return bool(turn and np.abs(angles).max() <= 4 * np.pi)


def in_degrees(values: Any, units: str, views: int, name: str, notes: list[str]) -> Array:
    """Without units, angles are degrees, unless they make just a half or whole turn in radians."""
    angles = np.ravel(values)
    if angles.dtype.kind not in "iuf" or angles.size != views or not np.isfinite(angles).all():
        raise ValueError(
            f"{name} has {angles.size} values, but must hold {views} finite angles, one a view"
        )
    angles, units = angles.astype(float), units.strip().lower()
    if units.startswith(("deg", "°")):
        return angles
    if units.startswith("rad"):
        return np.degrees(angles)
    if units not in ("", "1", "none"):
        raise ValueError(f"{name} has the units {units!r}, not degrees or radians: give --angles")
    if not 0 < (span := np.ptp(angles)) <= 2 * np.pi + 0.05:
        return angles
    if not is_a_turn_in_radians(angles):
        raise ValueError(
            f"{name} spans {span:.3g} and has no units, so it may be in degrees or in radians: "
            "give it units, or give --angles"
        )
    notes.append(f"{name} has no units, and spans {span:.3g}: it is taken to be in radians.")
    return np.degrees(angles)
