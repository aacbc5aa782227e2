"""Where the views of a parallel beam lie in the image's spectrum, and what weighs them there."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiling._compile import exact, serial
from ..compiling._types import Floats, Ints
from ._patches import BAND, POINT, TABLE, TAPS

OVERSAMPLING = 1.25  # Of the spectrum. Twice as fine would save two taps, and double the FFTs.
OWN = BAND - TAPS + 1  # Columns at which the patches of a band start. The rest overlap the next.
MARGIN = TAPS // 2 - 1  # Rows and columns that a patch reaches before its point.
# The shape of the Kaiser–Bessel window, by Beatty, Nishimura and Pauly (2005).
_BETA = math.pi * math.sqrt((TAPS * (1 - 0.5 / OVERSAMPLING)) ** 2 - 0.8)
_SERIES = 24  # Terms of the Bessel function, for all its digits up to _BETA.
_FRINGE = 3.0  # Pixels beyond the grid's shadow that are kept, since a pixel's own is not sharp.
_LONGEST = 2**29  # Of a transform: a position has 31 bits before the point.


class Plan(NamedTuple):
    """The geometry of a parallel beam. Products only read it."""

    size: int
    cells: int
    length: int  # Of the image's transform, along each axis.
    period: int  # Of a view's transform, in cells.
    table: Floats  # The window's weights, for each fraction of a position.
    boost: Floats  # For each row or column of the image: undoes what the window does to it.
    order: Ints  # Of the bands, such that any stretch has its share of the crowded ones.
    # For each view: the step down and across the spectrum from one frequency to the next, and the
    # number of frequencies. Then the cells in the grid's shadow: the first, the step and the count.
    lines: Ints
    shadows: Ints
    factors: Floats  # For each view and frequency: the pixel's spectrum, and the axis's phase.


@serial
def _fast_length(least: float) -> int:
    """The next multiple of 4 that has no prime factor above 5."""
    if not least < _LONGEST:
        raise ValueError("the image is too large, or the cells are too narrow, to be transformed")
    length = 4 * max(math.ceil(least / 4), 1)
    while True:
        rest = length
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return length
        length += 4


@serial
def _table() -> Floats:
    """I₀(β·√(1 − t²)), with t from −1 to 1 across a patch, over its integral."""
    squares, table = np.empty(TAPS << TABLE), np.ones(TAPS << TABLE)
    for i in range(squares.size):
        t = (i // TAPS / 2**TABLE + MARGIN - i % TAPS) / (TAPS / 2)
        squares[i] = _BETA**2 / 4 * (1 - t * t)
    for term in range(_SERIES, 0, -1):
        share = 1 / term**2
        for i in range(table.size):
            table[i] = 1 + table[i] * squares[i] * share
    for i in range(table.size):
        table[i] *= _BETA / (TAPS * math.sinh(_BETA))
    return table


@serial
def _boost(size: int, length: int) -> Floats:
    """One over the window's transform."""
    boost = np.empty(size)
    for i in range(size):
        root = math.sqrt(_BETA**2 - (math.pi * TAPS * (i - size // 2) / length) ** 2)
        boost[i] = root / math.sinh(root) * math.sinh(_BETA) / _BETA
    return boost


@serial
def _order(bands: int) -> Ints:
    """By the reversed bits of their numbers."""
    order, count, bits = np.empty(bands, np.int64), 0, 0
    while 1 << bits < bands:
        bits += 1
    for number in range(1 << bits):
        band = 0
        for bit in range(bits):
            band = 2 * band + (number >> bit & 1)
        if band < bands:
            order[count] = band
            count += 1
    return order


@exact
def _factors(down: float, across: float, phase: float, gain: float, out: Floats) -> None:
    """out[k] = gain·exp(ik·phase)·sinc(k·down/2)·sinc(k·across/2), each by a recurrence."""
    down, across = max(abs(down) / 2, 1e-30), max(across / 2, 1e-30)
    turns = np.exp(1j * down), np.exp(1j * across), np.exp(1j * phase)
    a, b, wave = turns
    out[0], gain = gain, gain / (down * across)
    for k in range(1, out.size):
        size = gain * a.imag * b.imag / (float(k) * k)
        out[k] = complex(size * wave.real, size * wave.imag)
        a, b, wave = a * turns[0], b * turns[1], wave * turns[2]


@exact
def parallel_plan(size: int, angles: Floats, cells: int, spacing: float, centres: Floats) -> Plan:
    """The `plan` of a `ParallelBeam`. `angles`, in degrees, and `centres` have an entry for each
    view.
    """
    views = angles.size
    if min(size, cells, views) < 1 or centres.size != views or not 0 < spacing < math.inf:
        raise ValueError("a beam needs pixels, cells, a spacing, and a centre for each angle")
    shadows, directions, reach = np.zeros((views, 3), np.int64), np.empty((views, 2)), 0.0
    for view in range(views):
        centre, turn = centres[view], math.radians(angles[view] % 360)
        if not math.isfinite(centre + turn):
            raise ValueError("angles and centres must be finite")
        cos, sin = math.cos(turn), math.sin(turn)
        half = size / 2 * (abs(cos) + abs(sin)) + _FRINGE
        low = min(max(np.ceil(centre - half / spacing), 0.0), cells)
        high = max(min(np.floor(centre + half / spacing), cells - 1.0), -1.0)
        # A real image has half a spectrum, so some views are taken from the opposite side.
        sign = 1 if cos >= 0 else -1
        directions[view, 0], directions[view, 1] = -sign * sin, sign * cos
        if low <= high:
            shadows[view, 0], shadows[view, 1] = low if sign > 0 else high, sign
            shadows[view, 2] = high - low + 1
            reach = max(reach, half + _FRINGE + spacing * max(centre - low, high - centre))

    # Of cells this far apart, a shadow holds one at most, so a wider spacing changes nothing.
    step = min(spacing, reach + size)
    length, period = _fast_length(max(OVERSAMPLING * size, 2 * TAPS)), _fast_length(reach / step)
    unit, lines, most = length / (period * step) * 2.0**POINT, np.zeros((views, 3), np.int64), 1
    for view in range(views):
        if shadows[view, 2]:
            down, across = int(unit * directions[view, 0]), int(unit * directions[view, 1])
            count = (length // 2 << POINT) // max(abs(down), across) + 1
            lines[view, 0], lines[view, 1], lines[view, 2] = down, across, count
            most = max(most, count)

    factors, omega = np.zeros((views, most), np.complex64), 2 * math.pi / (period * step)
    for view in range(views):
        if shadows[view, 2]:
            down, across = omega * directions[view, 0], omega * directions[view, 1]
            last = lines[view, 2] - 1
            first = shadows[view, 1] * (shadows[view, 0] - centres[view]) * spacing
            phase = omega * first - (down + across) * (size // 2 - (size - 1) / 2)
            _factors(down, across, phase, 1 / (period * step), factors[view, : last + 1])
            # The last frequency stands for all up to the edge of the spectrum.
            factors[view, last] *= math.pi / max(abs(down), across) - last + 0.5
    table, boost, order = _table(), _boost(size, length), _order(length // 2 // OWN + 1)
    return Plan(size, cells, length, period, table, boost, order, lines, shadows, factors)


@serial
def parallel_workspace(plan: Plan, slices: int, dtype: Any) -> tuple[Floats, Floats, Floats]:
    """The `work` for that many slices at a time, with sums in `np.float32` or `np.float64`."""
    table, slices = plan.table.astype(dtype), max(slices, 1)
    kind = (table[:1] * np.complex64(1)).dtype
    bands = np.empty((slices, plan.order.size, plan.length + TAPS, BAND), kind)
    return bands, np.empty((slices, *plan.factors.shape), kind), table
