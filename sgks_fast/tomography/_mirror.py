"""In a parallel beam, a view is the mirror image of its opposite, about the axis.

Sinograms are (row, view, cell), without gaps, and with the air taken off.
"""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from .._types import Array
from ._angles import between, in_order, is_full_turn
from ._cells import despeckled
from ._stripes import guessed_stripes

_BLIND = 4.0  # Degrees short of opposite, beyond which two views cannot be matched.
_MOST_PAIRS = 512  # Of views, over all rows.
# Between a view and the mirror image of its opposite: the cells in a full turn, and otherwise the
# share of the detector.
_LEAST_CELLS, _LEAST_OVERLAP = 4, 0.15
_CONTRAST = 1e-3  # Air matches air, so an overlap counts only with this share of the variance.
# A match must explain half of the variance, far more than chance would, and leave no more than
# half of what any other place leaves.
_MATCH, _CHANCE, _RIVAL = 0.5, 4.0, 2.0
_BLUR = 400  # Few pairs are smoothed over this fraction of the detector.
# Views are pooled over this many degrees; more would bias the axis. From this many views on, a
# parabola through them has less noise than one.
_POOLED, _FOR_A_PARABOLA = 2.5, 6
_VAGUE = 2.0  # Cells. Within this many, on either side, the match must be clearly worse.
# Opposite views differ if they do so this many times as much as neighbours, and by this share of
# what moves in a view. Both compare variances.
_STEPS, _SHARE = 10.0, 0.5
_TELLING = 16  # The fewest cells, after smoothing, on which that is judged.

Mix = tuple[Array, Array]  # Some views, and their weights.


def _vertex(values: Array, best: int) -> float:
    below, least, above = values[best - 1 : best + 2]
    return best + float(np.clip((below - above) / (2 * (above + below - 2 * least) or 1), -1, 1))


def _blur(cells: int) -> float:
    return max(cells / _BLUR, 1.0)


def mirror_centre(first: Array, second: Array, drifts: bool) -> float | None:
    """The point about which rows of `second` mirror those of `first`, if there is just one."""
    pairs, n = first.shape

    def overlaps(u: Array, v: Array) -> Array:
        spectrum = scipy.fft.rfft(u, 2 * n) * scipy.fft.rfft(v, 2 * n)
        return np.asarray(scipy.fft.irfft(spectrum, 2 * n)[..., :-1])

    ones = np.ones(n)
    count = np.rint(overlaps(ones, ones))
    sums = [overlaps(v, ones) for v in (first, second)]
    squares = overlaps(np.sum(first**2 + second**2, axis=0), ones)
    misfit = squares - 2 * overlaps(first, second).sum(0)
    if drifts:  # Each view is then matched up to a constant.
        misfit -= np.sum((sums[0] - sums[1]) ** 2, axis=0) / count
        spread = squares - np.sum(sums[0] ** 2 + sums[1] ** 2, axis=0) / count
    else:
        spread = squares - (sums[0] + sums[1]).sum(0) ** 2 / (2 * pairs * count)
    misfit, spread = misfit / count, spread / count
    if not (floor := _CONTRAST * spread[n - 1]) > 0:
        return None
    left = (misfit + floor) / (spread + floor)  # About 1 for views that have nothing in common.
    inside = np.flatnonzero(count >= max(_LEAST_CELLS, _LEAST_OVERLAP * n * drifts))[1:-1]
    dips = inside[(left[inside] <= left[inside - 1]) & (left[inside] < left[inside + 1])]
    if not dips.size:
        return None
    best = int(dips[np.argmin(left[dips])])
    independent = pairs * count[best] / (2 * _blur(n) if drifts else 1)
    clear = left[best] < min(_MATCH, 1 - _CHANCE / math.sqrt(independent))
    rivals = dips[np.abs(dips - best) > max(_LEAST_CELLS, n // 32)]
    if not clear or left[rivals].min(initial=math.inf) < _RIVAL * left[best]:
        return None
    while inside[0] < best < inside[-1] and misfit[best] > min(misfit[best - 1], misfit[best + 1]):
        best += 1 if misfit[best + 1] < misfit[best - 1] else -1
    # A smooth object matches about as well over many cells, and then the noise picks the place.
    worse = np.flatnonzero(misfit > abs(misfit[best]) * np.exp(_CHANCE / math.sqrt(independent)))
    near = worse[np.abs(worse - best) <= 2 * max(_VAGUE, _blur(n)) + 1]
    sharp = near.size and near[0] < best < near[-1]
    return _vertex(misfit, best) / 2 if sharp else None


def opposites(sinograms: Array, angles: Array) -> tuple[Array, Array] | None:
    """Some views of all rows, and what is seen half a turn later; both as (pair, cell)."""
    known, views = in_order(angles)
    chosen = np.flatnonzero(known + 180 <= known[-1])
    if not chosen.size and known[-1] - known[0] < 180 - _BLIND:
        return None
    step = -(-chosen.size * len(sinograms) // _MOST_PAIRS)
    chosen = chosen[::step] if chosen.size else np.zeros(1, int)
    below, share = between(known, known[chosen] + 180)
    first, lower, upper = (
        despeckled(np.concatenate(sinograms[:, views[k]], dtype=float))
        for k in (chosen, below, below + 1)
    )
    return first, lower + np.tile(share, len(sinograms))[:, None] * (upper - lower)


def _seam(angles: Array) -> tuple[Mix, Mix] | None:
    """A half turn has one pair, where its ends meet. Their neighbours lessen its noise."""
    known, views = in_order(angles)
    if not -_BLIND <= np.ptp(known) - 180 <= _POOLED:
        return None

    def fitted(offsets: Array) -> Mix:
        away = np.abs(offsets)
        near = np.argsort(away)[: max(np.sum(away <= away.min() + _POOLED), 2)]
        powers = np.vander(offsets[near], 3 if near.size >= _FOR_A_PARABOLA else 2)
        return views[near], np.linalg.pinv(powers)[-1]

    seam = (known[0] + 180 + known[-1]) / 2
    return fitted(known + 180 - seam), fitted(known - seam)


def _at_the_seam(sinograms: Array, angles: Array) -> tuple[Array, Array] | None:
    if not (mixes := _seam(angles)):
        return None
    first, second = (
        np.array([weights @ despeckled(row[views]) for row in sinograms])
        for views, weights in mixes
    )
    return first, second


def pairings(angles: Array, most: int) -> list[tuple[Mix, Mix]]:
    """Up to that many views, spread over the turn, each with what is seen half a turn later."""
    known, views = in_order(angles)
    if known.size < 3 or (seam := _seam(angles)):
        return [seam] if known.size >= 3 and seam else []
    chosen = np.flatnonzero(known + 180 <= known[-1])
    chosen = chosen[:: max(-(-chosen.size // most), 1)]
    return [
        ((views[[k]], np.ones(1)), (views[[below, below + 1]], np.array([1 - share, share])))
        for k, below, share in zip(chosen, *between(known, known[chosen] + 180), strict=True)
    ]


def _pairs(sinograms: Array, angles: Array) -> tuple[Array, Array] | None:
    return _at_the_seam(sinograms, angles) or opposites(sinograms, angles)


def by_mirror(sinograms: Array, angles: Array) -> float | None:
    """The axis, even where the object overfills the detector."""
    if not (pairs := _pairs(sinograms, angles)):
        return None
    if is_full_turn(angles):
        return mirror_centre(*pairs, drifts=False)
    # There are few pairs, and their noise is large.
    first, second = (gaussian_filter1d(v, _blur(v.shape[1])) for v in pairs)
    return mirror_centre(first, second, drifts=True)


def opposites_differ(sinograms: Array, angles: Array, centre: float) -> bool:
    """Whether they are far from mirror images about that axis, even without what all views share.

    Stripes and an uneven beam are such.
    """
    cells, views = np.arange(sinograms.shape[2]), in_order(angles)[1]
    both = cells[np.abs(2 * centre - cells - cells[-1] / 2) <= cells[-1] / 2]
    if both.size < _TELLING * _blur(cells.size) or views.size < _FOR_A_PARABOLA:
        return False

    def power(differences: Array) -> float:
        return float(np.median(gaussian_filter1d(differences, _blur(cells.size)).var(-1)))

    def mismatch(data: Array) -> float:
        if not (pairs := _pairs(data, angles)):
            return 0.0
        mirrored = [np.interp(2 * centre - both, cells, view) for view in pairs[1]]
        return power(pairs[0][:, both] - mirrored)

    moving = sinograms - sinograms.mean(1, keepdims=True)
    stride = -(-views.size * len(sinograms) // _MOST_PAIRS)
    some, following = (moving[:, each[::stride]][..., both] for each in (views[:-1], views[1:]))
    limit = max(_STEPS * power(some - following), _SHARE * power(some))
    return mismatch(moving) > limit and mismatch(sinograms - guessed_stripes(sinograms)) > limit
