"""Whether a result is far noisier than its data. Both are (frame, *grid)."""

import numpy as np

from .._noise.colour import Patches
from .._types import Array

_RANGE = 5, 95  # The percentiles between which most of an image lies, its stars aside.
# The rise of the noise, times the noise's share of that range. Thus a rise of 30% counts on an
# empty sky, but only a threefold one where the noise is a twentieth of the contrast.
_MUCH = 0.1
_SAMPLE = 2**18


def _grain(patches: Array) -> float:
    """The standard deviation about each patch's own slope."""
    places = np.indices(patches.shape[1:]).reshape(patches.ndim - 1, -1).T
    slopes = np.linalg.qr(places - places.mean(0))[0]
    rows = patches.reshape(len(patches), -1)
    return float(np.sqrt(np.mean((rows - rows @ slopes @ slopes.T) ** 2)))


def amplification(data: Array, sharp: Array) -> float | None:
    """The factor by which the quietest parts have grown noisier, if that is much."""
    if not (patches := Patches(data)).enough:
        return None
    before, after = _grain(patches.of(data)), _grain(patches.of(sharp))
    low, high = np.nanpercentile(data.flat[:: -(-data.size // _SAMPLE)], _RANGE)
    return after / before if (after - before) * after > _MUCH * before * (high - low) > 0 else None
