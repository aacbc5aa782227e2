"""What lies at the two ends of the detector: air, whose level should be zero, or the object."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._types import Array

_NARROW, _WIDE = 64, 16  # The bands at an end are these fractions of the detector.
FEWEST_CELLS = 8  # With fewer, the ends cannot be told from the middle.
# The other limits are shares of the contrast. Air slopes by less than this over the detector,
_FLAT = 0.3
_LOWEST = 0.2  # and lies this near to the least of the profile.
_NOTHING = 0.02  # A rise of less than this is not the object.
_MATTER = 0.05  # More than this is.
_NEGLIGIBLE = 0.002  # A level below this leaves no rim.
_OFTEN = 0.97  # A shadow must show at this quantile of the views, so a stray reading is none.
_PASSES = 3  # Of the search for clearer views.
_FADED = 0.7  # The beam may have lost half since the flats, or as much as the contrast.
_SURE = 4.0  # Standard deviations.
_MAD = 1.4826  # A normal distribution's standard deviation, over its median deviation.


def _smoothed(sinograms: Array) -> Array:
    """Averaged over a narrow band of cells, and as narrow a one of views."""
    rows, views, cells = sinograms.shape
    step = max(views // _NARROW, 1)
    means = sinograms[:, : views // step * step].reshape(rows, -1, step, cells).mean(2)
    return np.asarray(uniform_filter1d(means, max(cells // _NARROW, 1)))


def contrast(sinograms: Array) -> Array:
    """For each row, the typical range of a view."""
    return np.asarray(np.median(np.ptp(_smoothed(sinograms), axis=2), axis=1))


def spread(values: Array) -> float:
    """The standard deviation about zero, whatever a few of the values are."""
    return float(_MAD * np.median(np.abs(values)))


def _roughness(values: Array) -> float:
    """The noise of each value, from second differences along the last axis."""
    return float(spread(np.diff(values, 2)) / 6**0.5)


def _band(sinograms: Array, side: int) -> Array:
    """The mean of the outermost cells on that side, for each view."""
    width = max(sinograms.shape[-1] // _NARROW, 1)
    return np.asarray((sinograms[..., -width:] if side else sinograms[..., :width]).mean(-1))


def _is_air(profile: Array, scale: float, calibrated: bool) -> bool:
    """Whether a profile starts in air. An object falls away towards the end, and air is level."""
    cells = profile.size
    narrow, wide = max(cells // _NARROW, 1), max(cells // _WIDE, 1)
    level, noise = profile[:narrow].mean(), _roughness(profile[: 4 * wide])
    if calibrated and not _NOTHING * scale <= level < max(scale, _FADED):
        return bool(level < _NOTHING * scale)
    if level > uniform_filter1d(profile, wide).min() + _LOWEST * scale:
        return False
    widths = np.maximum(wide >> np.arange(4), 1)
    slopes = np.array([(profile[k : 2 * k].mean() - profile[:k].mean()) / k for k in widths])
    flat, doubts = _FLAT * scale / cells, _SURE * noise / widths**1.5
    # A steep rise may also be that of an object which ends just in time.
    return bool(slopes[0] < flat + doubts[0] or (slopes + doubts).min() < max(flat, slopes[0] / 2))


def _levels(sinogram: Array, scale: float, calibrated: bool) -> Array | None:
    """The air in each view, at the first cells; NaN where the object is there. None if always."""
    views, cells = sinogram.shape
    outer, edge = sinogram[:, : 2 * max(cells // _WIDE, 1)], _band(sinogram, 0)
    noise = _roughness(sinogram[:, : 2 * outer.shape[1]]) / max(cells // _NARROW, 1) ** 0.5
    # A drift of the beam lifts the whole view, but the object lifts the edge above the view's mean.
    signs, limit = np.array([edge, edge - sinogram.mean(1)]), _NOTHING * scale + _SURE * noise

    def rises(over: Array) -> Array:
        return np.asarray(signs - signs[:, over].mean(1, keepdims=True))

    order = np.argsort(outer.mean(1))
    clearest = order[: -(-views // 4)]
    for _ in range(_PASSES):  # A plate shows air only in the few views that see it edge on.
        clearer = order[rises(clearest).max(0)[order] < -limit]
        if clearer.size > (1 - _OFTEN) * views + 1:
            clearest = clearer[: -(-clearer.size // 2)]
    if not _is_air(sinogram[clearest].mean(0), scale, calibrated):
        return None
    return np.where(rises(clearest).min(0) > limit, np.nan, edge)


class _End(NamedTuple):
    level: Array  # For each view.
    clear: Array  # Whether each view has air there in every row that ever has.


def _end(sinograms: Array, scale: float, calibrated: bool) -> _End | None:
    """At the first cells. Only what stands out of the noise counts as a level or a drift."""
    found = [(row, _levels(row, scale, calibrated)) for row in sinograms]
    if not (rows := [(row, levels) for row, levels in found if levels is not None]):
        return None
    levels = np.ma.masked_invalid([levels for _, levels in rows])
    bases, views = np.ma.median(levels, axis=1), np.arange(levels.shape[1])
    drift, seen = np.ma.median(levels - bases[:, None], axis=0), levels.count(0) > 0
    drift, base = np.interp(views, views[seen], drift[seen]), float(np.ma.median(bases))

    cells = sinograms.shape[2]
    outer = np.array([row[:, : 4 * max(cells // _WIDE, 1)] for row, _ in rows])
    count = len(rows) * max(cells // _NARROW, 1)
    variance = _SURE * _roughness(outer) ** 2 / count
    drift *= max(1 - variance / (drift.var() or 1.0), 0)
    doubt = _SURE * _roughness(outer.mean(1)) / count**0.5 + _NEGLIGIBLE * scale
    return _End(drift + base * (abs(base) > doubt), levels.count(0) >= levels.count(0).max())


class Air:
    """Found from a sample of rows without gaps. Unless `calibrated`, each row has its own level."""

    def __init__(self, sample: Array, calibrated: bool) -> None:
        self.scale, self._calibrated = float(contrast(sample).max()), calibrated
        sides = (sample, sample[..., ::-1]) if sample.shape[2] >= FEWEST_CELLS else ()
        ends = {side: _end(each, self.scale, calibrated) for side, each in enumerate(sides)}
        self._ends = {side: end for side, end in ends.items() if end}
        self.found = bool(self._ends)
        levels = [end.level for end in self._ends.values()]
        self.level = float(np.mean(levels)) if self.found else 0.0
        self.is_zero = not np.any(levels)

    def take_off(self, sinograms: Array, whole: Array | None = None) -> Array:
        """In place. Uncalibrated rows with gaps need their `whole` copies too."""
        if self.is_zero and self._calibrated:
            return sinograms
        across = np.linspace(0, 1, sinograms.shape[2], dtype=np.float32)
        for row, source in zip(sinograms, sinograms if whole is None else whole, strict=True):
            levels = [end.level for end in self._ends.values()]
            for k, (side, end) in enumerate(() if self._calibrated else self._ends.items()):
                levels[k] = end.level + np.median((_band(source, side) - end.level)[end.clear])
            left, right = (each.astype(np.float32)[:, None] for each in (levels[0], levels[-1]))
            row -= left + (right - left) * across
        return sinograms

    def shadow(self, sample: Array) -> Array:
        """For each cell, whether the object ever shades it. The air has been taken off."""
        smooth, (views, cells) = _smoothed(sample), sample.shape[1:]
        count = max(views // _NARROW, 1) * max(cells // _NARROW, 1)
        noise = _roughness(sample[:, :: -(-views // _NARROW)]) if cells > 2 else 0.0
        peaks = np.quantile(smooth, _OFTEN, axis=1).max(0)
        return np.asarray(peaks > _MATTER * self.scale + _SURE * noise / count**0.5)
