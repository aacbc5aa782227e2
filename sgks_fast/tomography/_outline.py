"""Continues views that cut the object off, as if its unseen part were a uniform ellipse.

Its shadow is 2μ√((u − a)(b − u)), where the density μ depends on the angle unless it is round. How
the views fall towards their ends gives μ, and the two ends of each view then give a and b. Within
the shadow, the ramp filter makes a constant of it, which depends on μ alone. So a shadow too wide
for the grid is swapped for one that fits, and the picture in the field of view stays as it is.

A row is (view, cell). Places are in cells from the axis.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from .._types import Array
from ._angles import in_order, is_full_turn
from ._cells import despeckled
from ._geometry import Geometry

_EDGE = 64  # A view's end is the mean of this fraction of its cells.
_OUTER = 16  # The density is fitted to this fraction at each end, where the inner parts show least.
# Views within about this many degrees pool their fits, with this share of all the others.
_DEGREES, _SHARED = 8.0, 0.01
_ROWS = 5  # So do this many rows, lest stripes make the slices flicker. Slabs overlap by enough.
# A level shadow would give no density at all. So the radius is at most this many times the field's.
_WIDEST = 8.0
# An end is shaded above this many times the usual change between views, and this share of the most.
_CLEAR, _FAINT = 5.0, 0.02
_SPARE = 1.5  # Cells, for the rim of a shadow that is too faint to count.


class _Ends(NamedTuple):
    """The square of a shadow through a view's two ends is `line` + 4μ²·`hump`."""

    places: Array
    squares: Array  # Of the line integrals there, as (end, view, 1).

    @property
    def slope(self) -> Array:
        return np.asarray((self.squares[1] - self.squares[0]) / np.ptp(self.places))

    def line(self, u: Array | float) -> Array:
        return np.asarray(self.squares[0] + self.slope * (u - self.places[0]))

    def hump(self, u: Array | float) -> Array:
        return np.asarray((u - self.places[0]) * (self.places[1] - u))


def _bands(width: int) -> tuple[slice, slice]:
    """At the two ends, less the last cell, in which an outlier cannot be told."""
    return slice(1, width + 1), slice(-width - 1, -1)


def _ends(row: Array, geometry: Geometry) -> _Ends:
    """With an offset axis, the near end is the opposite view's far one."""
    bands, angles = _bands(max(geometry.cells // _EDGE, 1)), geometry.angles
    places = np.array([geometry.seen[band].mean() for band in bands])
    levels = np.array([row[:, band].mean(1, float) for band in bands])
    if 0 in geometry.pads:
        near = geometry.pads.index(0)
        places[near] = -places[1 - near]
        levels[near] = np.interp(angles + 180, angles, levels[1 - near], period=360)
    return _Ends(places, np.maximum(levels, 0)[..., None] ** 2)


def _sums(row: Array, ends: _Ends, geometry: Geometry) -> Array:
    """For each degree: the two sides of the least-squares fit of 4μ², and of the mean `squares`."""
    bands, u = _bands(max(geometry.cells // _OUTER, 2)), geometry.seen
    sums, degrees = np.zeros((4, len(row))), np.rint(geometry.angles).astype(int) % 180
    for band, square in compress(zip(bands, ends.squares[..., 0], strict=True), geometry.pads):
        hump, excess = ends.hump(u[band]), row[:, band] ** 2 - ends.line(u[band])
        terms = np.broadcast_arrays(excess @ hump, hump @ hump, square, 1)
        sums += np.sqrt(square) * np.array(terms)  # So air has no say.
    return np.array([np.bincount(degrees, each, 180) for each in sums])


def _curvatures(sums: Array, geometry: Geometry) -> Array:
    """4μ² for each row and degree."""
    sums, tiny = convolve1d(sums, np.ones(_ROWS), axis=0), np.finfo(np.float32).tiny
    near = gaussian_filter1d(sums, _DEGREES, mode="wrap") + _SHARED * sums.mean(2, keepdims=True)
    fit, level = (near[:, k] / (near[:, k + 1] + tiny) for k in (0, 2))
    field = np.abs(geometry.seen).max()
    return np.asarray(np.maximum(fit, level / (_WIDEST * field) ** 2 + tiny))


def reach(sinograms: Array, geometry: Geometry) -> float:
    """How far from the axis the object can go. Infinite if the views do not tell.

    A point at ρ shades an end at R for a turn of 2·arccos(R/ρ), so the longest run limits ρ.
    """
    angles, views = in_order(geometry.angles)
    rows = np.array([despeckled(row[views]) for row in sinograms])
    faint = max(_CLEAR * np.median(np.abs(np.diff(rows, axis=1))), _FAINT * rows.max())
    shaded = (rows[..., [1, -2]] > faint)[..., np.array(geometry.pads) > 0]
    turn, longest = 360 * is_full_turn(angles), 0.0
    for row in shaded.transpose(0, 2, 1).reshape(-1, angles.size):
        if (clear := angles[~row]).size < 2:
            return math.inf
        first, last = clear[0] - angles[0], angles[-1] - clear[-1]
        # A run at the end of a short scan is taken to be half over.
        outer = turn - np.ptp(clear) if turn else 2 * max(first, last)
        longest = max(longest, np.diff(clear).max(), outer)
    far = np.abs(geometry.seen).max() + _SPARE
    return float(far / math.cos(math.radians(longest / 2))) if longest < 180 else math.inf


def continued(sinograms: Array, geometry: Geometry) -> Array:
    """(row, view, cell) on the geometry's wider detector: as air, unless it has a `radius`."""
    out, radius = np.pad(sinograms, ((0, 0), (0, 0), geometry.pads)), geometry.radius
    if not radius:
        return out
    rows, u, seen = map(despeckled, sinograms), geometry.places, geometry.seen
    fits = [(ends := _ends(row, geometry), _sums(row, ends, geometry)) for row in rows]
    curvatures = _curvatures(np.array([sums for _, sums in fits]), geometry)
    for whole, (ends, _), curvature in zip(out, fits, curvatures, strict=True):
        k = np.interp(geometry.angles, range(180), curvature, period=180)[:, None]
        for rim in (-radius, radius) if geometry.held else ():
            k = np.maximum(k, ends.line(rim) / -ends.hump(rim))
        middle = ends.places.mean() + ends.slope / (2 * k)
        half = np.sqrt(ends.line(middle) / k + ends.hump(middle))
        a, b = np.maximum(middle - half, -radius), np.minimum(middle + half, radius)
        whole += np.sqrt(k * np.maximum((u - a) * (b - u), 0))
        geometry.measured(whole)[:] -= np.sqrt(np.maximum(ends.line(seen) + k * ends.hump(seen), 0))
    return out
