"""Hot pixels and cosmic rays, which are sharper than any light that has been through the PSF."""

import numpy as np
from scipy import ndimage

from .._types import Array

_REACH = 2  # A peak's height is taken over the least value this near.
_SURE = 10.0  # A peak exceeds the mean of its neighbours by this many times what most pixels do.
# The neighbours, in order of height, are held against those of the PSF's peak that have this share
# of it. They lack light below this part of that share, wherever in the pixel a star may lie. At a
# spike this many of them do; fewer do at the corner of a bright shape.
_LIT, _LACKING, _ALONE = 0.4, 0.25, 0.75
_MAD = 1.4826  # A normal distribution's standard deviation, over its median deviation.
_SAMPLE, _MOST = 2**20, 4096  # Pixels, and peaks, that are looked at first.
_MOST_SHARE = 0.02  # Of all pixels, that may be spikes.
_LAYERS = 3  # The rest of a ray's track stands alone once its peaks are gone.


def _shares(images: Array, places: Array) -> Array:
    """Of the height of each peak, what each of its neighbours has, in ascending order."""
    offsets = np.indices([2 * _REACH + 1] * (images.ndim - 1)).reshape(images.ndim - 1, -1) - _REACH
    last = np.reshape(images.shape[1:], (-1, 1, 1)) - 1
    inside = np.clip(places[1:, :, None] + offsets[:, None], 0, last)
    values = images[places[0][:, None], *inside]
    values = values - values.min(1, keepdims=True)
    distances = np.abs(offsets).max(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sort(values[:, distances == 1] / values[:, distances == 0]))


def _rises(frames: Array) -> Array:
    """How far each pixel exceeds its neighbours."""
    rises = np.zeros(frames.shape)
    for axis in np.flatnonzero(np.array(frames.shape[1:]) > 2) + 1:
        lines = np.moveaxis(rises, axis, 0)
        lines[1:-1] -= np.diff(np.moveaxis(frames, axis, 0), 2, axis=0)
    rises[np.isnan(rises)] = 0
    return rises


def _found(frames: Array, star: Array, most: int) -> tuple[Array, bool]:
    """The flat places of spikes, and whether they hold more than all the noise does."""
    rises, lit = _rises(frames), star[0] > _LIT
    usual = float(np.median(np.abs(rises.flat[:: -(-rises.size // _SAMPLE)])))
    peaks = np.flatnonzero(rises > _SURE * usual)
    peaks = peaks[np.argsort(rises.flat[peaks])[-most:]]
    lacking = _shares(frames, np.array(np.unravel_index(peaks, frames.shape))) < _LACKING * star
    places = peaks[lacking[:, lit].mean(1) >= _ALONE]
    return places, bool(np.sum(rises.flat[places] ** 2) > (_MAD * usual) ** 2 * rises.size)


def spikes(frames: Array, psf: Array) -> Array:
    """Which pixels are such, if they matter. Frames are (frame, *grid), with NaN for a gap."""
    padded, found = np.pad(psf, _REACH)[None], np.zeros(frames.shape, bool)
    star = np.nan_to_num(_shares(padded, np.argwhere(padded == padded.max())[:1].T), nan=1.0)
    if (star[0] > _LIT).any() and _found(frames[:: -(-frames.size // _SAMPLE)], star, _MOST)[1]:
        frames, around = frames.copy(), (1, *[3] * (frames.ndim - 1))
        for _ in range(_LAYERS):
            places = _found(frames, star, max(int(_MOST_SHARE * frames.size), _MOST))[0]
            found.flat[places] = True
            frames[found] = ndimage.minimum_filter(np.nan_to_num(frames, nan=np.inf), around)[found]
    return found
