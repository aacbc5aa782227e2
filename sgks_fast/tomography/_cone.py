"""The axis and the sense of rotation of a fan or a cone."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._operators import Gradient
from .._solve import solve
from .._types import Array
from ._angles import between, in_order, is_full_turn
from ._axis import find_axis
from ._cells import filled
from ._geometry import Geometry
from ._mirror import opposites
from ._readings import binned

_PASSES, _SETTLED = 3, 0.5  # Sorting the rays needs the axis, so repeat until it moves by less.
# The two senses are fitted on a grid just fine enough that they differ by a few cells.
_PARALLAX, _FEWEST_CELLS, _MOST_VOXELS, _MOST_VIEWS = 4.0, 64, 2**18, 90
_SMOOTHING, _STEPS = 0.5, 20  # λ for each view; iterations.
_CENTRAL = 8  # In this fraction of the rows, a ray and its opposite are nearly the same.
_TIE = 1.02  # Fits within this factor tell nothing, as when the object is round.
# The caller's sense is overruled only by these factors: where half a turn measures a few rays
# twice, and where less measures none, so that either sense has an image that fits.
_IN_HALF_A_TURN, _IN_LESS = 1.25, 2.0


def _sorted(sinograms: Array, angles: Array, centre: float, source: float) -> tuple[Array, Array]:
    """The rays of a fan, sorted into parallel views; and the angles of those."""
    cells, (known, views) = sinograms.shape[2], in_order(angles)
    sines = np.clip((np.arange(cells) - centre) / source, -0.99, 0.99)
    places = np.clip(centre + source * np.tan(np.arcsin(sines)), 0, cells - 1)
    fan = np.degrees(np.arctan((places - centre) / source))
    if is_full_turn(angles):
        kept, wanted = known, known[0] + (known[:, None] - fan - known[0]) % 360
        known, views = np.append(known, known[0] + 360), np.append(views, views[0])
    else:
        kept = known[(known >= known[0] + fan.max()) & (known <= known[-1] + fan.min())]
        wanted = kept[:, None] - fan
    (left, right), (below, above) = between(np.arange(cells), places), between(known, wanted)
    even = sinograms[..., left] * (1 - right) + sinograms[..., left + 1] * right
    lower, upper = (even[:, views[k], np.arange(cells)] for k in (below, below + 1))
    return lower + above * (upper - lower), kept


def cone_axis(sinograms: Array, angles: Array, source: float, whole: bool) -> float | None:
    """As `find_axis`, for one sense of rotation."""
    centre, mean = (sinograms.shape[2] - 1) / 2, sinograms.mean(0, keepdims=True)
    for _ in range(_PASSES * (np.unique(angles).size > 2)):
        views, kept = _sorted(mean, angles, centre, source)
        found, before = find_axis(views, kept, whole) if kept.size else None, centre
        if found is None or abs((centre := found) - before) < _SETTLED:
            return found
    return centre if np.unique(angles).size > 2 else None


def _misfit(sinograms: Array, geometry: Geometry) -> float:
    """The objective of a coarse reconstruction from the rows nearest to the source."""
    parallax = (geometry.size / 2) ** 2 / (geometry.source or math.inf)
    factor = max(int(min(parallax / _PARALLAX, geometry.cells / _FEWEST_CELLS)), 1)
    coarse, step = geometry.coarser(factor), -(-geometry.angles.size // _MOST_VIEWS)
    height = min(factor, len(sinograms))
    rows = min(len(sinograms) // height, max(_MOST_VOXELS // coarse.grid**2, 1))
    unused = len(sinograms) - rows * height
    first = int(np.clip(unused // 2 + round(geometry.middle), 0, unused))
    shift = (len(sinograms) - rows * height) / 2 - first
    coarse = replace(
        coarse, angles=coarse.angles[::step], middle=coarse.middle + shift / factor, pads=(0, 0)
    )
    coarse = replace(coarse, long=coarse.long or unused >= 2 * height)
    data = filled(binned(sinograms[first:][: rows * height, ::step], height, factor))
    data, L = coarse.arranged(data), Gradient(coarse.shape(rows))
    lam = _SMOOTHING * coarse.angles.size
    return solve(coarse.operator(rows), data.ravel(), L, lam, tol=0, maxiter=_STEPS).objective


def _mismatch(sinograms: Array, geometry: Geometry) -> float:
    """Between the rays that are measured twice, in the rows nearest to the source."""
    centre, cells = geometry.centre, np.arange(geometry.cells)
    rows = np.argsort(np.abs(geometry.heights(len(sinograms))))[: -(-len(sinograms) // _CENTRAL)]
    mean = filled(sinograms[rows]).mean(0, keepdims=True)
    views, kept = _sorted(mean, geometry.angles, centre, geometry.source or math.inf)
    if kept.size < 2 or not (pairs := opposites(views, kept)):
        return 0.0
    twice = cells[np.abs(cells - centre) < min(centre, cells[-1] - centre)]
    left, right = between(cells, 2 * centre - twice)
    mirrored = pairs[1][:, left] * (1 - right) + pairs[1][:, left + 1] * right
    return float(np.sum((pairs[0][:, twice] - mirrored) ** 2))


def with_sense(sinograms: Array, make: Callable[[int], Geometry]) -> tuple[Geometry, str]:
    """The better of the geometries for the angles times 1 and −1, and a sentence on that."""
    given, opposite = make(1), make(-1)
    # The guess at what lies beyond the detector would decide the fit of an object that is cut off.
    judge = _mismatch if given.radius or opposite.radius else _misfit
    ratio = judge(sinograms, given) / (judge(sinograms, opposite) or math.inf)
    half = np.ptp(in_order(given.angles)[0]) >= 180
    if ratio > (_TIE if is_full_turn(given.angles) else _IN_HALF_A_TURN if half else _IN_LESS):
        return opposite, (
            f"The angles are negated: that sense fits {ratio:.3g} times as well. --sense given "
            "would keep them."
        )
    if 0 < ratio < 1 / _TIE:
        return given, f"The angles are as given: that sense fits {1 / ratio:.3g} times as well."
    return given, (
        "The angles are as given: both senses of rotation fit about alike. --sense negated would "
        "take the other."
    )
