"""A rule's λ for each of many b."""

import math
from typing import NamedTuple

import numpy as np

from .._options import Discrepancy
from .._result import StopReason
from .._rules.base import RANGE, STEP
from .._rules.criteria import score_for
from .._types import Array
from .results import REASONS
from .routes import Route, lengths

_MET = 5e-6  # The share by which a residual may miss the discrepancy.
_TRIALS = 100  # They cover the range of λ, and then halve the interval.
_FLAT = 1e-9  # The residual has reached its limit if a step changes it by less.
_LOOKED_AT = 8  # In each group of curves, these many are searched for a doubt.


class Chosen(NamedTuple):
    lams: Array
    reasons: Array
    doubts: dict[int, str]  # Of some rows.


def _by_score(route: Route, B: Array, name: str, doubting: bool) -> Chosen:
    score = score_for(route.problem, name)
    chosen = Chosen(np.ones(len(B)), np.zeros(len(B), np.int8), {})  # Where λ does not matter.
    for rows, units, curve in route.groups(B, score):
        scores = score(curve)
        chosen.lams[rows] = units * score.best(curve, scores)
        chosen.reasons[rows[~score.exists(scores)]] = REASONS.index(StopReason.NO_OPTIMUM)
        for k in range(min(_LOOKED_AT, rows.size) * doubting):
            if doubt := score.doubt(curve.of_one(k).in_units(units[k]), scores[k]):
                chosen.doubts[rows[k]] = doubt
    return chosen


def _by_discrepancy(route: Route, B: Array, goals: Array) -> Chosen:
    """Steps in log λ until the goal is passed, and then regula falsi as in the Illinois method."""
    misfits, first = route.misfits(B), route.first_lams(B)
    start = np.log(np.where(first > 0, first, 1.0))
    t, rows = start.copy(), np.flatnonzero(goals)
    ends, errors = np.full((2, 2, len(B)), np.nan)  # The nearest below the goal, and above it.
    side, unmet = np.full(len(B), -1), goals > 0
    for _ in range(_TRIALS):
        error = np.log(np.maximum(misfits(rows, np.exp(t[rows])), 1e-300) / goals[rows] ** 2) / 2
        unmet[rows], now = np.abs(error) > _MET, (error > 0).astype(int)
        alone = np.isnan(ends[1 - now, rows])
        flat = (np.abs(error - errors[now, rows]) < _FLAT) & (
            np.abs(t - start)[rows] > math.log(RANGE) / 4
        )
        hopeless = alone & (flat | (np.abs(t - start)[rows] > math.log(RANGE)))
        errors[1 - now, rows] /= np.where(side[rows] == now, 2, 1)
        ends[now, rows], errors[now, rows], side[rows] = t[rows], error, now
        goes_on = unmet[rows] & ~hopeless
        rows, alone, now = rows[goes_on], alone[goes_on], now[goes_on]
        if not rows.size:
            break
        (low, high), (below, above) = ends[:, rows], errors[:, rows]
        further = t[rows] + (1 - 2 * now) * 2 * math.log(STEP)
        t[rows] = np.where(alone, further, (low * above - high * below) / (above - below))
    reasons = unmet * np.int8(REASONS.index(StopReason.DISCREPANCY_UNREACHABLE))
    return Chosen(np.exp(t), reasons, {})


def choose(route: Route, B: Array, lam: float | str | Discrepancy, doubting: bool) -> Chosen:
    if isinstance(lam, float):
        return Chosen(np.full(len(B), lam), np.zeros(len(B), np.int8), {})
    if isinstance(lam, str):
        return _by_score(route, B, lam, doubting)
    sizes = lengths(B + (route.problem.data - route.problem.b))
    return _by_discrepancy(route, B, np.broadcast_to(lam._target(sizes), len(B)))
