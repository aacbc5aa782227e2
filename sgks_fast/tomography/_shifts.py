"""What a file's records of the sample's moves mean. Formats do not agree, so the data decides."""

from itertools import product
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, shift

from .. import _checks as checks
from .._types import Array
from ._cells import filled
from ._readings import Readings

_STILL = 0.1  # Cells. A record that varies less is the jitter of a motor's readout.
_VIEWS, _FINEST = 12, 256  # The neighbours that are compared; and their bins, at most.
_CLEAR = 0.6  # The right reading leaves at most this share of what any other one does.
_ADVICE = "Give --shifts a file with the rows and cells of each view, or --shifts ignore"


def _roughness(frames: Array, shifts: Array) -> float:
    """Of threes of views as (three, 3, row, cell): how far each middle one is from the others."""
    total = 0.0
    for three, moves in zip(frames, shifts, strict=True):
        a, b, c = (
            shift(f, moves[1] - m, order=1, mode="nearest")
            for f, m in zip(three, moves, strict=True)
        )
        total += float(np.var(a + c - 2 * b))
    return total


def from_records(readings: Readings, records: dict[str, Array]) -> tuple[Array | None, list[str]]:
    """The shifts of the views in order, and a sentence for each record that they come from.

    A record has each view's move twice: in rows, and in cells.
    """
    moving = {
        name: moves
        for name, moves in records.items()
        if not np.ptp(moves.real) < _STILL or np.ptp(moves.imag)
    }
    shifts, notes = np.zeros((readings.views, 2)), []
    for name, moves in moving.items():
        if len(moves) != readings.views or not np.isfinite(moves).all() or readings.views < 3:
            raise ValueError(f"{name} records moves, but not one for each view. {_ADVICE}")
        if np.iscomplexobj(moves):
            raise ValueError(f"{name} records moves, but not in a known share of a cell. {_ADVICE}")
    if not moving:
        return None, []
    side = max(min(max(readings.rows, readings.cells) // _FINEST, readings.rows), 1)
    ordered = [moves[readings.order] for moves in moving.values()]
    jerks = [np.argsort(np.abs(np.diff(m[:, 1], 2)))[-_VIEWS // len(ordered) :] for m in ordered]
    threes = np.unique(jerks)[:, None] + np.arange(3)
    frames = filled(readings.frames(threes.ravel(), side)).swapaxes(0, 1)
    frames = gaussian_filter(frames, (0, 1, 1), mode="nearest").reshape(-1, 3, *frames.shape[1:])
    # Each record may move the picture along the rows or the cells, either way, or not at all.
    ways = [(0, 0), (0, 1), (0, -1), *[(1, 0), (-1, 0)] * (readings.rows > 1)]
    readings_of = list(product(ways, repeat=len(ordered)))
    misfits = np.array(
        [
            _roughness(frames, np.einsum("rvk,rk->vk", ordered, each)[threes] / side)
            for each in readings_of
        ]
    )
    best, rival = np.argsort(misfits)[:2]
    if not misfits[best] < _CLEAR * misfits[rival]:
        raise ValueError(
            f"the sample has moved, as {' and '.join(moving)} record, and the data does not show "
            f"which way. {_ADVICE}"
        )
    for name, moves, way in zip(moving, ordered, readings_of[best], strict=True):
        shifts += (moves := moves * way)
        along = "rows" if way[0] else "cells"
        notes.append(
            f"The views are moved back by up to {np.abs(moves).max():.3g} {along}, after {name}."
            if any(way)
            else f"The moves in {name} do not show in the views, and are left alone."
        )
    return shifts if shifts.any() else None, notes


def read_shifts(readings: Readings, given: Any) -> tuple[Array | None, list[str]]:
    """From the caller's own, or from a file's records by their names."""
    if given is None or isinstance(given, dict):
        return from_records(readings, given or {})
    shifts = checks.reals(given, "--shifts")
    shifts = np.outer(shifts, [0, 1]) if shifts.size == readings.views else shifts
    if shifts.shape != (readings.views, 2) or (readings.rows == 1 and shifts[:, 0].any()):
        raise ValueError(
            f"--shifts needs the cells, or the rows and cells, of each of {readings.views} views"
        )
    return shifts[readings.order] if shifts.any() else None, []
