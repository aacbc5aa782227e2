"""Detector cells that do not respond, and the gaps that they leave in a sinogram."""

import numpy as np
from scipy.ndimage import median_filter

from .._types import Array

_WINDOW = 9  # A cell is compared with the median of this many, so four in a row may be faulty.
# A cell is erratic if it loses this share of its readings, beyond thrice what its neighbours lose.
_ERRATIC, _FEWEST = 0.05, 4
_STUCK = 0.25  # It is stuck if it varies this much less than they do, and disagrees with them.
_ROUNDING = 1e-4  # Of their mean. Neighbours that vary less are as still as it is.
_STEEP = 3.0  # At an object's rim, the first step is at most this many times the next two.


def usual(values: Array) -> Array:
    return np.asarray(median_filter(values, _WINDOW, mode="mirror"))


def _beside_a_rim(means: Array, cell: int, others: Array) -> bool:
    """Whether a cell beyond all the `others` is still because the object ends just before it."""
    inner = means[(others if cell < others[0] else others[::-1])[:3]]
    return bool(0 <= inner[0] - means[cell] <= _STEEP * (inner.max() - inner[0]))


def unresponsive(sinogram: Array) -> Array:
    """For each cell of a (view, cell) array, whether it is erratic or stuck."""
    good, views = np.isfinite(sinogram), len(sinogram)
    count = good.sum(0)
    lost = views - count
    faulty = lost > 3 * usual(lost) + max(_ERRATIC * views, _FEWEST)
    mean = sinogram.sum(0, where=good) / np.maximum(count, 1).astype(np.float32)
    spread = np.sqrt(np.square(sinogram - mean).sum(0, where=good) / np.maximum(count, 1))
    still = spread < _STUCK * (typical := usual(spread))
    still &= typical > _ROUNDING * np.abs(mean)
    others = np.flatnonzero(~still & ~faulty & (count > 0))
    for cell in np.flatnonzero(still & (count > 0)) if others.size > 1 else ():
        if not others[0] < cell < others[-1] and _beside_a_rim(mean, int(cell), others):
            continue
        pair = others[
            np.clip(np.searchsorted(others, cell), 1, others.size - 1) + np.array([-1, 0])
        ]
        share = np.clip((cell - pair[0]) / (pair[1] - pair[0]), 0, 1)
        miss = sinogram[:, cell] - sinogram[:, pair] @ [1 - share, share]
        if (miss := miss[np.isfinite(miss)]).size:
            faulty[cell] |= np.sqrt(np.mean(miss**2)) > typical[cell] / 2
    return np.asarray(faulty)


def filled(sinograms: Array) -> Array:
    """A copy with its gaps interpolated along the detector. A lost view repeats the nearest."""
    out, cells = sinograms.copy(), np.arange(sinograms.shape[2])
    for row in out:
        good = np.isfinite(row)
        seen = good.any(1)
        for view in np.flatnonzero(seen & ~good.all(1)):
            known = good[view]
            row[view, ~known] = np.interp(cells[~known], cells[known], row[view, known])
        kept, lost = np.flatnonzero(seen), np.flatnonzero(~seen)
        row[lost] = row[kept[np.abs(lost[:, None] - kept).argmin(1)]] if kept.size else 0.0
    return out


def despeckled(sinogram: Array) -> Array:
    """Of (view, cell): a copy without gaps, where each inner cell is the median of three."""
    out = filled(sinogram[None])[0]
    before, after = out[:, :-2], out[:, 2:]
    out[:, 1:-1] = np.clip(out[:, 1:-1], np.minimum(before, after), np.maximum(before, after))
    return np.asarray(out)
