"""Parallel-beam projection by the Fourier slice theorem, in O(N² log N).

The transform of a view is a line through the transform of the image. A product has three stages:

1. The rows of the image are transformed, and dealt out into bands of columns.
2. Each band is transformed down its columns. While it is still in cache, the lines that cross it
   are interpolated from it: a non-uniform FFT (Dutt and Rokhlin 1993).
3. Each line is transformed back into a view. A line runs to the edge of the square spectrum, so
   that the cells alias its finest detail much as single rays would.

Aᵀ runs the transpose of each stage, in the opposite order. A band has its own copy of the columns
that it shares with the next, so no two threads write to one place.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial, uint64
from ..compiling._split import bounds
from ..compiling._types import Floats
from ..dense._vector import _magnitude
from ..grids._transforms import c2c, c2r, r2c
from ._parallel_plan import MARGIN, OWN, Plan
from ._patches import BAND, POINT, TABLE, TAPS, patch_add, patch_sum

Work: TypeAlias = tuple[Floats, Floats, Floats]  # Bands and lines for each slice; the weights.

_BATCH = 16  # Rows or views in one call of the FFT: they fill its lanes, and stay in cache.
_PARTS = 32
_ROUNDING = 1 << POINT - TABLE - 1  # Makes a position take the nearest weights.
# Points this far apart along a line have patches that do not overlap. Adding to one that does would
# wait for the last one's stores.
_APART = 8


@inline
def _parts(count: int) -> int:
    return min(-(-count // _BATCH), _PARTS)


@inline
def _batches(count: int, part: int) -> range:
    """The first row or view of each batch in a part."""
    lo, hi = bounds(-(-count // _BATCH), _parts(count), part)
    return range(lo * _BATCH, hi * _BATCH, _BATCH)


@inline
def _scale(factor: float, boost: Floats, source: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = factor * boost[i] * source[i]


@inline
def _copy(source: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = source[i]


@inline
def _add(source: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] += source[i]


@inline
def _row(plan: Plan, row: int) -> tuple[int, float]:
    """Where a row of the image lies in a band, and its factor. The sign centres the spectrum."""
    offset = row - plan.size // 2
    return MARGIN + offset % plan.length, plan.boost[row] * (1 - 2 * (offset & 1))


@inline
def _mirror(length: int, tap: int) -> tuple[int, int]:
    """A column beyond half of the spectrum, and the one whose conjugate it is."""
    if tap < MARGIN:
        return tap, 2 * MARGIN - tap
    return length // 2 + 1 + tap, length // 2 + 2 * MARGIN - 1 - tap


@serial
def _rows_in(plan: Plan, x: Floats, unit: float, bands: Floats, table: Floats, part: int) -> None:
    size, length, half, boost = plan.size, plan.length, plan.size // 2, plan.boost
    rows, axes = np.zeros((_BATCH, length), table.dtype), np.ones(1, np.int64)
    spectra = np.zeros((_BATCH, len(bands) * OWN + TAPS), bands.dtype)
    for first in _batches(size, part):
        count = min(_BATCH, size - first)
        for i in range(count):
            source, factor = x[(first + i) * size :], _row(plan, first + i)[1] / unit
            _scale(factor, boost, source, rows[i, length - half :])
            _scale(factor, boost[half:], source[half:], rows[i, : size - half])
        r2c(rows[:count], spectra[:count, MARGIN : MARGIN + length // 2 + 1], axes, True, 1.0, 1)
        for i in range(count):
            for tap in range(TAPS - 1):
                beyond, within = _mirror(length, tap)
                spectra[i, beyond] = spectra[i, within].conjugate()
            row = _row(plan, first + i)[0]
            for band in range(len(bands)):
                for j in range(uint64(BAND)):
                    bands[band, row, j] = spectra[i, uint64(band * OWN) + j]


@serial
def _rows_out(plan: Plan, x: Floats, unit: float, bands: Floats, table: Floats, part: int) -> None:
    size, length, half, boost = plan.size, plan.length, plan.size // 2, plan.boost
    rows, axes = np.empty((_BATCH, length), table.dtype), np.ones(1, np.int64)
    spectra = np.empty((_BATCH, len(bands) * OWN + TAPS), bands.dtype)
    for first in _batches(size, part):
        count = min(_BATCH, size - first)
        for i in range(count):
            row, spectrum = _row(plan, first + i)[0], spectra[i]
            spectrum[:] = 0
            for band in range(len(bands)):
                for j in range(uint64(BAND)):
                    spectrum[uint64(band * OWN) + j] += bands[band, row, j]
            for tap in range(TAPS - 1):
                beyond, within = _mirror(length, tap)
                spectrum[within] += spectrum[beyond].conjugate()
            spectrum[MARGIN] *= 2  # The inverse FFT counts all the others twice.
            spectrum[MARGIN + length // 2] *= 2
        c2r(spectra[:count, MARGIN : MARGIN + length // 2 + 1], rows[:count], axes, False, 1.0, 1)
        for i in range(count):
            out = x[(first + i) * size : (first + i + 1) * size]
            factor = _row(plan, first + i)[1] * unit / 2
            _scale(factor, boost, rows[i, length - half :], out[:half])
            _scale(factor, boost[half:], rows[i], out[half:])


@inline
def _crossing(plan: Plan, view: int, band: int) -> tuple[int, int, int, int]:
    """The frequencies of a view that lie in a band, and the position there of frequency 0."""
    across, count = max(plan.lines[view, 1], 1), plan.lines[view, 2]
    left = _ROUNDING - (band * OWN << POINT)
    first, end = -(left // across), -((left - (OWN << POINT)) // across)
    return max(first, 0), min(end, count), _ROUNDING + (plan.length // 2 << POINT), left


@inline
def _wrapped(length: int, tap: int) -> tuple[int, int]:
    """A row beyond the spectrum, and the one that it repeats."""
    return (tap, length + tap) if tap < MARGIN else (length + tap, tap)


@serial
def _interpolate(plan: Plan, bands: Floats, lines: Floats, table: Floats, index: int) -> None:
    number, size, length = plan.order[index], plan.size, plan.length
    band = bands[number]
    band[MARGIN + size - size // 2 : MARGIN + length - size // 2] = 0
    columns = band[MARGIN : MARGIN + length]
    c2c(columns, columns, np.zeros(1, np.int64), True, 1.0, 1)
    for tap in range(TAPS):
        beyond, within = _wrapped(length, tap)
        _copy(band[within], band[beyond])
    for view in range(len(lines)):
        first, end, top, left = _crossing(plan, view, number)
        down, across = plan.lines[view, 0], plan.lines[view, 1]
        for k in range(first, end):
            lines[view, uint64(k)] = patch_sum(band, table, top + k * down, left + k * across)


@serial
def _spread(plan: Plan, bands: Floats, lines: Floats, table: Floats, index: int) -> None:
    number, length = plan.order[index], plan.length
    band = bands[number]
    band[:] = 0
    for view in range(len(lines)):
        first, end, top, left = _crossing(plan, view, number)
        down, across = plan.lines[view, 0], plan.lines[view, 1]
        for start in range(first, min(first + _APART, end)):
            for k in range(start, end, _APART):
                patch_add(band, table, top + k * down, left + k * across, lines[view, uint64(k)])
    for tap in range(TAPS):
        beyond, within = _wrapped(length, tap)
        _add(band[beyond], band[within])
    columns = band[MARGIN : MARGIN + length]
    c2c(columns, columns, np.zeros(1, np.int64), False, 1.0, 1)


@serial
def _fold(line: Floats, spectrum: Floats) -> None:
    """Add each frequency, and its negative, to the one that the cells take it for."""
    half, spectrum[:] = spectrum.size - 1, 0
    for start in range(0, line.size, 2 * half):
        rising, falling = line[start : start + half + 1], line[start + half : start + 2 * half + 1]
        _add(rising, spectrum[: rising.size])
        for k in range(falling.size):
            spectrum[uint64(half - k)] += falling[k].conjugate()


@serial
def _unfold(spectrum: Floats, line: Floats) -> None:
    """The transpose of `_fold` and an inverse FFT, which counts the two ends half as much."""
    half, line[:] = spectrum.size - 1, 0
    spectrum[0] *= 0.5
    spectrum[half] *= 0.5
    for start in range(0, line.size, 2 * half):
        rising, falling = line[start : start + half + 1], line[start + half : start + 2 * half + 1]
        _add(spectrum, rising)
        for k in range(falling.size):
            falling[k] += spectrum[uint64(half - k)].conjugate()


@serial
def _views_out(plan: Plan, y: Floats, unit: float, lines: Floats, table: Floats, part: int) -> None:
    samples, axes = np.empty((_BATCH, plan.period), table.dtype), np.ones(1, np.int64)
    spectra = np.empty((_BATCH, plan.period // 2 + 1), lines.dtype)
    for first in _batches(len(lines), part):
        count = min(_BATCH, len(lines) - first)
        for i in range(count):
            line, factors = lines[first + i, : plan.lines[first + i, 2]], plan.factors[first + i]
            for k in range(line.size):
                line[k] *= factors[k]
            _fold(line, spectra[i])
        c2r(spectra[:count], samples[:count], axes, False, 1.0, 1)
        for i in range(count):
            view, row = y[(first + i) * plan.cells : (first + i + 1) * plan.cells], samples[i]
            cell, step, cells = plan.shadows[first + i]
            view[:] = 0
            for j in range(cells):
                view[uint64(cell + step * j)] = unit * row[j]


@serial
def _views_in(plan: Plan, y: Floats, unit: float, lines: Floats, table: Floats, part: int) -> None:
    samples, axes = np.empty((_BATCH, plan.period), table.dtype), np.ones(1, np.int64)
    spectra, factor = np.empty((_BATCH, plan.period // 2 + 1), lines.dtype), 2 / unit
    for first in _batches(len(lines), part):
        count = min(_BATCH, len(lines) - first)
        for i in range(count):
            view, row = y[(first + i) * plan.cells :], samples[i]
            cell, step, cells = plan.shadows[first + i]
            row[:] = 0
            for j in range(cells):
                row[j] = factor * view[uint64(cell + step * j)]
        r2c(samples[:count], spectra[:count], axes, True, 1.0, 1)
        for i in range(count):
            line, factors = lines[first + i, : plan.lines[first + i, 2]], plan.factors[first + i]
            _unfold(spectra[i], line)
            for k in range(line.size):
                line[k] *= factors[k].conjugate()


@serial
def _sizes(plan: Plan, pixels: int, rays: int, work: Work) -> tuple[Any, Any, Any]:
    """The pixels and rays of a slice, and the number of slices."""
    bands, lines, table = work
    n, m = plan.size**2, len(plan.lines) * plan.cells
    if pixels % n or rays != pixels // n * m:
        raise ValueError("x and y must hold the same number of whole slices")
    fits = bands.shape == (len(lines), plan.order.size, plan.length + TAPS, BAND)
    if not (fits and lines.shape[1:] == plan.factors.shape and table.size == plan.table.size):
        raise ValueError("work was made for another plan")
    return n, m, pixels // n


@kernel
def parallel_matvec(plan: Plan, x: Floats, out: Floats, work: Work) -> None:
    """out = Ax for each slice. x is (slice, row, column) and `out` is (slice, view, cell), both
    flat.
    """
    (bands, lines, table), (n, m, slices) = work, _sizes(plan, x.size, out.size, work)
    stages = int(table.itemsize < 8), _parts(plan.size), plan.order.size, _parts(len(plan.lines))
    for first in range(0, slices, len(bands)):
        count = min(len(bands), slices - first)
        images, views, units = x[first * n :], out[first * m :], np.ones(count)
        # The stages share one threaded loop, since each such loop takes seconds to compile.
        for stage, parts in enumerate(stages):
            for job in prange(count * parts):
                k, part = divmod(np.int64(job), parts)
                if stage == 0:
                    units[k] = _magnitude(images[k * n : (k + 1) * n])
                elif stage == 1:
                    _rows_in(plan, images[k * n :], units[k], bands[k], table, part)
                elif stage == 2:
                    _interpolate(plan, bands[k], lines[k], table, part)
                else:
                    _views_out(plan, views[k * m :], units[k], lines[k], table, part)


@kernel
def parallel_rmatvec(plan: Plan, y: Floats, out: Floats, work: Work) -> None:
    """out = Aᵀy for each slice. y is (slice, view, cell) and `out` is (slice, row, column), both
    flat.
    """
    (bands, lines, table), (n, m, slices) = work, _sizes(plan, out.size, y.size, work)
    stages = int(table.itemsize < 8), _parts(len(plan.lines)), plan.order.size, _parts(plan.size)
    for first in range(0, slices, len(bands)):
        count = min(len(bands), slices - first)
        images, views, units = out[first * n :], y[first * m :], np.ones(count)
        for stage, parts in enumerate(stages):
            for job in prange(count * parts):
                k, part = divmod(np.int64(job), parts)
                if stage == 0:
                    units[k] = _magnitude(views[k * m : (k + 1) * m])
                elif stage == 1:
                    _views_in(plan, views[k * m :], units[k], lines[k], table, part)
                elif stage == 2:
                    _spread(plan, bands[k], lines[k], table, part)
                else:
                    _rows_out(plan, images[k * n :], units[k], bands[k], table, part)
