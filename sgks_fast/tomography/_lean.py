"""Finds how far the axis leans: a view is the mirror image of its opposite, about the axis.

Frames are (row, cell), without gaps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from .._types import Array
from ._air import spread
from ._angles import in_order, is_full_turn
from ._cells import despeckled, filled
from ._mirror import mirror_centre, pairings
from ._readings import Readings, binned

_FEWEST = 16  # Rows and cells. With fewer, a lean neither shows nor matters.
_FINEST, _COARSEST = 384, 40  # The bins along a frame's longer side, at most and at least.
_PAIRS = 4  # Of opposite views in a full turn.
_STEPS, _SETTLED = 8, 0.005  # At each level; and the move, in bins, at which it ends.
_BLUR = (
    1.0  # Bins. Without it, interpolation would lessen the noise more at some places than others.
)
_OUTLIER = 5.0  # Standard deviations, at which a difference counts half.
_PARTS = 4  # Each axis is cut into this many, and the scatter of their votes is the doubt.
# A lean counts if it is this many times its doubt, moves the frame's edge by this many cells, and
# is within this many degrees.
_SURE, _VISIBLE, MOST = 4.0, 0.1, 10.0
# The ends of a half turn are extrapolated to meet, which errs by this share of what moves between.
_OF_THE_GAP = 0.065
_MATCHED = 0.5  # Views mirror each other if that explains this share of their variance.


class Lean(NamedTuple):
    """In degrees; and the axis's cell in the middle row."""

    tilt: float
    centre: float


def _pairs(readings: Readings, angles: Array, side: int, cone: bool) -> list[Array]:
    """Each as (2, row, cell). Through a cone, only the mean of a full turn has a mirror image."""
    if cone:
        if not is_full_turn(angles):
            return []
        views = np.argsort(angles % 360)
        turned = angles[views] % 360
        shares = (np.roll(turned, -1) - np.roll(turned, 1)) % 360 / 720
        mean = sum(
            np.einsum(
                "v,rvc->rc",
                shares[k : k + _FEWEST],
                filled(readings.frames(views[k : k + _FEWEST], side)),
            )
            for k in range(0, views.size, _FEWEST)
        )
        return [np.array([mean, mean])]
    if not (mixes := pairings(angles, _PAIRS)):
        return []
    views = np.unique(np.concatenate([some for pair in mixes for some, _ in pair]))
    frames = dict(
        zip(views, map(despeckled, readings.frames(views, side).swapaxes(0, 1)), strict=True)
    )
    return [
        np.array(
            [sum(w * frames[view] for view, w in zip(*mix, strict=True)) for mix in pair], float
        )
        for pair in mixes
    ]


class _Match:
    """At one level. The unknowns are the axis's cell, its angle in radians, and a drift in rows."""

    def __init__(self, pairs: list[Array], middle: float, aspect: float) -> None:
        smooth = [gaussian_filter(pair, (0, _BLUR, _BLUR), mode="nearest") for pair in pairs]
        self._images = [[(each, *np.gradient(each)) for each in pair] for pair in smooth]
        self._shape, self._middle = np.array(pairs[0].shape[1:]), middle
        self._aspect = aspect
        self.radius = float(self._shape.max() / 2)

    def step(self, unknowns: Array) -> tuple[Array, float, float]:
        """Gauss–Newton's; the doubt in the angle; and the share of the variance that is left."""
        (centre, turn, drift), shape = unknowns, self._shape
        v, u = np.indices(shape.tolist()).reshape(2, -1) - np.array(
            [[self._middle], [round(centre)]]
        )
        cos, sin, a = math.cos(turn), math.sin(turn), self._aspect
        places = np.array(
            [
                [
                    self._middle + v * cos + s * (drift - u * sin / a),
                    centre + s * u * cos + a * v * sin,
                ]
                for s in (1, -1)
            ]
        )
        inside = ((places >= 1) & (places <= shape[:, None] - 2)).all((0, 1))
        if inside.sum() < _FEWEST**2 / 4:
            return np.zeros(3), math.inf, 1.0
        (v, u), places, columns, rests, variance = (
            (v[inside], u[inside]),
            places[..., inside],
            [],
            [],
            0.0,
        )
        for pair in self._images:
            (p, p_v, p_u), (q, q_v, q_u) = (
                [map_coordinates(each, at, order=1) for each in images]
                for images, at in zip(pair, places, strict=True)
            )
            slopes = np.array([p_u - q_u, a * v * (p_u - q_u) - u / a * (p_v + q_v), p_v + q_v])
            columns.append(slopes - slopes.mean(1, keepdims=True))  # The beam may have faded.
            rests.append(p - q - np.mean(p - q))
            variance += p.var() + q.var()
        J, rest = np.hstack(columns), np.concatenate(rests)
        size = _OUTLIER * max(spread(rest), rest.std() / 2) or 1.0
        weighted = J / (1 + (rest / size) ** 2)
        inverse = np.linalg.pinv(np.einsum("ai,bi->ab", weighted, J), 1e-12)
        step = -inverse @ np.einsum("ai,i->a", weighted, rest)
        parts = [
            np.minimum((_PARTS * (each - each.min()) / (np.ptp(each) or 1)).astype(int), _PARTS - 1)
            for each in (v, abs(u))
        ]
        votes = np.einsum("a,ai,i->i", inverse[1], weighted, rest + np.einsum("a,ai->i", step, J))
        doubt = np.linalg.norm(
            np.bincount(np.tile(_PARTS * parts[0] + parts[1], len(rests)), votes)
        )
        return step, float(doubt), float(len(rests) * rest.var() / (variance or 1.0))


def find_lean(readings: Readings, angles: Array, centre: float | None, cone: bool) -> Lean | None:
    """None if the axis is upright, as far as the data can tell. `centre` is a first guess."""
    longer, shorter = max(readings.rows, readings.cells), min(readings.rows, readings.cells)
    side = max(min(-(-longer // _FINEST), shorter // _FEWEST), 1)
    if shorter < _FEWEST or not (pairs := _pairs(readings, angles, side, cone)):
        return None
    levels = [side]
    while longer >= 2 * levels[0] * _COARSEST and shorter >= levels[0] * _FEWEST:
        levels.insert(0, 2 * levels[0])
    turn, drift, doubt, left = 0.0, 0.0, math.inf, 1.0
    for width in levels:
        coarse = [
            binned(pair.swapaxes(0, 1), width // side, width // side).swapaxes(0, 1).astype(float)
            for pair in pairs
        ]
        if centre is None:
            middle = [np.concatenate([np.array_split(p[k], 3)[1] for p in coarse]) for k in (0, 1)]
            if (found := mirror_centre(middle[0], middle[1], drifts=True)) is None:
                continue
            centre = (found + 0.5) * width - 0.5
        match = _Match(coarse, readings.rows / 2 / width - 0.5, readings.alignment.aspect)
        unknowns = np.array([(centre + 0.5) / width - 0.5, turn, drift / width])
        for _ in range(_STEPS):
            step, doubt, left = match.step(unknowns)
            unknowns += step
            if np.abs(step * [1, match.radius, 1]).max() < _SETTLED:
                break
        centre, turn, drift = (unknowns[0] + 0.5) * width - 0.5, unknowns[1], unknowns[2] * width
    gap = math.radians(max(180 - np.ptp(in_order(angles)[0]), 0))
    least = max(_VISIBLE, _OF_THE_GAP * gap * readings.cells / 2) / (longer / 2)
    clear = abs(turn) > max(_SURE * doubt, least) and left < _MATCHED
    if centre is None or not clear or abs(tilt := math.degrees(turn)) > MOST:
        return None
    return Lean(round(tilt, 3), float(centre))
