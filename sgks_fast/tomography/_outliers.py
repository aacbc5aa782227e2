"""Readings that no object can have given: zingers, and views taken without the beam or the sample.

Each is judged within one sinogram (view, cell), so a row reads alike in every slab.
"""

import numpy as np

from .._types import Array
from ._air import FEWEST_CELLS, contrast, spread
from ._cells import filled, usual

_SURE = 8.0  # Standard deviations: never by chance, even in a whole scan.
# Shares of a view's usual range. No pore a few cells wide is as deep as the first, and no turn of a
# few degrees moves the mean of a view by the second.
_DEEP, _JUMP = 0.1, 0.25
# On either side: a zinger's own cells, and the fewest that it is held against.
_OWN, _BESIDE = 1, 4
_APART, _MOST = 6.0, 0.9  # It stands out by this many times what most other cells there do.
_SAMPLED = 64  # The cells whose changes give the noise.
_FEWEST_VIEWS = 16  # With fewer, they are too far apart to vouch for each other.


def _lost_views(whole: Array, scale: float) -> Array:
    means = whole.mean(1)
    jumps = means - usual(means)
    return np.asarray(np.abs(jumps) > max(_JUMP * scale, _SURE * spread(np.diff(means))))


def _zingers(whole: Array, scale: float) -> tuple[Array, Array]:
    """The views and cells of readings that are far brighter than all around them.

    So is a crack that is seen edge on. But the next views show as much of it, spread over the cells
    that a turn by one step can reach.
    """
    sides, (count, width) = np.pad(whole, ((1, 1), (0, 0)), "reflect"), whole.shape
    noise = spread(np.diff(whole[:, :: -(-width // _SAMPLED)], axis=0)) / 2**0.5
    depths = np.minimum(sides[:-2], sides[2:]) - whole
    views, cells = np.nonzero(depths > max(_DEEP * scale, _SURE * noise))
    rims = whole[views, np.clip([cells - _OWN - 1, cells + _OWN + 1], 0, width - 1)].min(0)
    narrow = rims - whole[views, cells] > depths[views, cells] / 2
    views, cells = views[narrow], cells[narrow]
    if not views.size:
        return views, cells
    reach = _BESIDE + int(np.pi * width / count)
    offsets, rows = np.arange(-reach, reach + 1), views[:, None]
    near, own = np.clip(cells[:, None] + offsets, 0, width - 1), np.abs(offsets) <= _OWN
    before, after = (sides[rows + k, near] - whole[rows, near] for k in (0, 2))
    excess, peaks = (before + after) / 2, np.median([before, after, 0 * after], axis=0)
    alone = peaks[:, reach] > _APART * np.quantile(np.abs(peaks[:, ~own]), _MOST, axis=1)
    found = alone & (excess.sum(1) > excess[:, own].clip(0).sum(1) / 2)
    return views[found], cells[found]


def drop_outliers(sinogram: Array) -> None:
    """In place, they become NaN."""
    if len(sinogram) < _FEWEST_VIEWS or sinogram.shape[1] < FEWEST_CELLS:
        return
    whole = filled(sinogram[None])
    scale = float(contrast(whole)[0])
    sinogram[_zingers(whole[0], scale)] = np.nan
    sinogram[_lost_views(filled(sinogram[None])[0], scale)] = np.nan
