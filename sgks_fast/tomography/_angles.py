"""What the angles of a scan cover. They are in degrees."""

import numpy as np

from .._types import Array

_FULL = 36.0  # With no wider gap, every ray has about an opposite.


def largest_gap(angles: Array, period: float) -> float:
    ordered = np.sort(angles % period)
    return float(np.diff(ordered, append=ordered[0] + period).max())


def is_full_turn(angles: Array) -> bool:
    return largest_gap(angles, 360) <= _FULL


def in_order(angles: Array) -> tuple[Array, Array]:
    """The distinct angles, ascending from the end of their widest gap, and the view of each."""
    turned, views = np.unique(np.round(angles % 360, 6) % 360, return_index=True)
    first = int(np.argmax(np.diff(turned, prepend=turned[-1] - 360)))
    return np.roll(turned + 360 * (np.arange(turned.size) < first), -first), np.roll(views, -first)


def ascending(angles: Array) -> Array:
    """The order of the views in which neighbours are next to each other."""
    order = np.argsort(angles, kind="stable")
    steps, span = np.diff(angles[order]), np.ptp(angles)
    if span <= 360 and steps.max(initial=0) <= max(360 - span, _FULL):
        return order
    return np.argsort(np.round((angles - in_order(angles)[0][0]) % 360, 6) % 360, kind="stable")


def between(known: Array, wanted: Array) -> tuple[Array, Array]:
    """For linear interpolation or extrapolation: the angle below each, and the next one's share."""
    below = np.clip(np.searchsorted(known, wanted) - 1, 0, known.size - 2)
    return below, (wanted - known[below]) / (known[below + 1] - known[below])
