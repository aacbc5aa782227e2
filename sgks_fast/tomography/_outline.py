"""Continues views that cut the object off, as if its unseen part were a uniform ellipse.

Its shadow is 2μ√((u − a)(b − u)), where the density μ depends on the angle unless it is round. How
the views fall towards their ends gives μ, and the two ends of each view then give a and b. Within
the shadow, the ramp filter makes a constant of it, which depends on μ alone. So a shadow too wide
for the grid is swapped for one that fits, and the picture in the field of view stays as it is.

A row is (view, cell). Places are in cells from the axis.
"""

from collections.abc import Iterator
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from .._types import Array
from ._angles import is_full_turn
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
_SPARE = 0.5  # Cells, for the rim of a shadow that is too faint to count.


class _Ends(NamedTuple):
    """The square of a shadow through a view's two ends is `line` + 4μ²·`hump`."""

    places: Array
    squares: Array  # Of the line integrals there, as (end, view, 1).

    @property
    def slope(self) -> Array:
        return np.asarray((self.squares[1] - self.squares[0]) / np.ptp(self.places))

    def line(self, u: Array) -> Array:
        return np.asarray(self.squares[0] + self.slope * (u - self.places[0]))

    def hump(self, u: Array) -> Array:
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


def _limits(sinograms: Array, geometry: Geometry) -> Iterator[Array]:
    """For each row: how far the shadow can go beyond each end, as (end, view, 1), from the axis.

    The object lies within the outermost rays of the nearest views in which that end is clear.
    """
    angles, ends = np.radians(geometry.angles), np.abs(geometry.seen[[0, -1], None]) + _SPARE
    turns = 2 * np.pi * np.arange(-1, 2)[:, None] if is_full_turn(geometry.angles) else None
    tips = np.array([despeckled(row)[:, [1, -2]].T for row in sinograms])
    faint = max(_CLEAR * np.median(np.abs(np.diff(tips))), _FAINT * np.nanmax(sinograms))
    for row in tips:
        out = np.full(row.shape, np.inf)
        for limit, end, clear in zip(out, ends, row <= faint, strict=True):
            if not (known := angles[clear]).size:
                continue
            # A run of shaded views at the end of a short scan is taken to be half over.
            mirrored = [2 * angles.min() - known.min(), *known, 2 * angles.max() - known.max()]
            known = np.sort(mirrored if turns is None else known + turns, None)
            after = np.searchsorted(known, angles).clip(1, known.size - 1)
            one, other = angles - known[after - 1], known[after] - angles
            within = one + other < np.pi
            limit[within] = (end * np.cos((one - other) / 2) / np.cos((one + other) / 2))[within]
        yield out[..., None]


def reach(sinograms: Array, geometry: Geometry) -> float:
    """How far from the axis the object can go. Infinite if the views do not tell."""
    padded = np.array(geometry.pads) > 0
    return max(float(each[padded].max()) for each in _limits(sinograms, geometry))


def continued(sinograms: Array, geometry: Geometry) -> Array:
    """(row, view, cell) on the geometry's wider detector: as air, unless it has a `radius`."""
    out, radius = np.pad(sinograms, ((0, 0), (0, 0), geometry.pads)), geometry.radius
    if not radius:
        return out
    rows, u, seen = map(despeckled, sinograms), geometry.places, geometry.seen
    fits = [(ends := _ends(row, geometry), _sums(row, ends, geometry)) for row in rows]
    curvatures = _curvatures(np.array([sums for _, sums in fits]), geometry)
    limits = _limits(sinograms, geometry) if geometry.source else repeat(None)
    for whole, (ends, _), curvature, limit in zip(out, fits, curvatures, limits, strict=False):
        k = np.interp(geometry.angles, range(180), curvature, period=180)[:, None]
        for rim, pad in (
            zip(limit * [[[-1]], [[1]]], geometry.pads, strict=True) if limit is not None else ()
        ):
            near = np.clip(rim, -radius, radius)
            k = np.where(
                (near == rim) & bool(pad), np.maximum(k, ends.line(near) / -ends.hump(near)), k
            )
        middle = ends.places.mean() + ends.slope / (2 * k)
        half = np.sqrt(ends.line(middle) / k + ends.hump(middle))
        a, b = np.maximum(middle - half, -radius), np.minimum(middle + half, radius)
        whole += np.sqrt(k * np.maximum((u - a) * (b - u), 0))
        geometry.measured(whole)[:] -= np.sqrt(np.maximum(ends.line(seen) + k * ends.hump(seen), 0))
    return out
