"""Corners and strips that a rotation or a registration has filled with a constant."""

import numpy as np
from scipy import ndimage

from .._types import Array

_RUN = 8  # Equal pixels in a row along the border, which noise seldom makes.
_DEEP = 3  # The picture is looked at this many pixels beyond the PSF's reach.
# Light fades into a dark background. Beside a fill, the picture has at once this share of what it
# has further in.
_ABRUPT = 0.5
_COMMON = 0.2  # A value that this share of the pixels nearby have too is a level of the picture.
_NOISY = 8  # A measured picture has at least this many values along a line.
_ROUNDING = 1e-14  # Interpolating a constant changes it by this share.
_MIXED = 2  # Interpolation mixes the fill into this many pixels beside it.


def _candidates(frame: Array) -> list[float]:
    """The values that run along the border."""
    faces = (np.take(frame, end, axis) for axis in range(frame.ndim) for end in (0, -1))
    found = set[float]()
    for face in (each for each in faces if np.ndim(each)):
        for axis in np.flatnonzero(np.array(face.shape) >= _RUN).tolist():
            windows = np.lib.stride_tricks.sliding_window_view(face, _RUN, axis)
            even = np.ptp(windows, axis=-1) <= _ROUNDING * np.abs(windows[..., 0])
            values, counts = np.unique(windows[..., 0][even], return_counts=True)
            found.update(values[np.argsort(counts)[-1:]].tolist())
    return sorted(found)


def _region(same: Array) -> Array:
    """Those of the pixels that lie in runs along some axis, and hang together with the border."""
    runs = np.zeros(same.shape, bool)
    for axis in np.flatnonzero(np.array(same.shape) > 1).tolist():
        inner = ndimage.minimum_filter1d(same, _RUN + 1, axis, mode="nearest")
        runs |= ndimage.maximum_filter1d(inner, _RUN + 1, axis, mode="nearest")
    labels = ndimage.label(runs, np.ones([3] * same.ndim))[0]
    faces = [np.take(labels, [0, -1], axis).ravel() for axis, n in enumerate(same.shape) if n > 1]
    return np.asarray(np.isin(labels, np.setdiff1d(np.concatenate(faces), 0)))


def _fill(frame: Array, value: float, reach: int) -> Array | None:
    region = _region(same := np.abs(frame - value) <= _ROUNDING * abs(value))
    if not 0 < region.sum() < np.isfinite(frame).sum():
        return None
    depth = np.where(np.isnan(frame), -1, ndimage.distance_transform_cdt(~region, "chessboard"))
    first = _MIXED if reach > _MIXED else 1  # Under a narrow PSF, light rises within those pixels.
    near, deep = (np.abs(frame[depth == k] - value) for k in (first, reach + _DEEP))
    if not (deep.size and near.size) or np.mean(same[(depth > 1) & (depth <= _DEEP + 1)]) > _COMMON:
        return None
    if np.unique(deep).size < _NOISY:  # A drawing has a sharp outline too.
        return None
    if not np.median(near) > _ABRUPT * np.median(deep):
        return None
    return region


def filled(frames: Array, reach: int) -> Array:
    """For each pixel of (frame, *grid), whether it is such."""
    found = np.zeros(frames.shape, bool)
    for frame, out in zip(frames, found, strict=True):
        for value in _candidates(frame):
            if (region := _fill(frame, value, reach)) is not None:
                out |= region
    return found


def with_its_rim(fill: Array) -> Array:
    """And with the frame's own edge, along which a corner's tip goes on in parts of pixels."""
    out = ndimage.maximum_filter(fill, (1, *[2 * _MIXED + 1] * (fill.ndim - 1)))
    for axis in np.flatnonzero(np.array(fill.shape[1:]) > _RUN)[-2:] + 1:
        np.moveaxis(out, axis, 1)[fill.reshape(len(fill), -1).any(1), :: fill.shape[axis] - 1] = (
            True
        )
    return np.asarray(out)
