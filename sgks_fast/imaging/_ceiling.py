"""The level at which a camera clips. Frames are (frame, *grid), with NaN for a gap."""

import numpy as np

from .._types import Array

# A ceiling is a pile of this many equal pixels at the top, which is this many times as high as any
# of this many values below it.
_FEWEST, _PILE, _BELOW = 5, 4, 8
_BITS = 8, 10, 12, 14, 16  # At the top of such a range, one pixel is enough.
_SAMPLE = 2**18


def ceiling(frames: Array) -> float | None:
    """The level at which the camera has clipped, if it has."""
    count = np.count_nonzero(frames == (top := float(np.nanmax(frames))))
    if count < _FEWEST and top + 1 not in np.exp2(_BITS):
        return None
    lines = np.moveaxis(frames, int(np.argmax(frames.shape)), -1).reshape(-1, max(frames.shape))
    steps = np.diff(lines[:: -(-lines.size // _SAMPLE)], 2)
    below = frames[frames < top]
    if not np.isfinite(steps).any() or not below.size:
        return None
    if not np.nanmedian(np.abs(steps)) and top + 1 not in np.exp2(_BITS):  # A drawing has plateaus.
        return None
    first = max(below.size - _PILE * _BELOW * int(count), 0)
    highest = np.partition(below, first)[first:]
    rivals = np.unique(highest, return_counts=True)[1][-_BELOW:]
    whole = top + 1 in np.exp2(_BITS) and (highest == np.rint(highest)).all()
    return top if count > _PILE * rivals.max() or (whole and count >= rivals.max()) else None
