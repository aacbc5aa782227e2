"""The stand-in for Σ‖tᵢ‖ in the method of multipliers: Huber's function, shifted by y.

t has `members` blocks of equal length, and tᵢ collects entry i of each. The stand-in's gradient is
sᵢ, the projection of yᵢ + ρtᵢ on the unit ball. Its value is s·t − ‖s − y‖²/(2ρ).
"""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import add_rows, bounds, count_parts
from ..compiling._types import Floats

_BLOCK = 64  # So short that the next is fetched from memory while this one is worked on.


@serial
def _advance_singly(
    t: Floats, step: float, p: Floats, y: Floats, rho: float, out: Floats, sums: Floats
) -> None:
    size = along = change = 0.0
    for i in range(t.size):
        t[i] = here = t[i] + step * p[i]
        out[i] = s = min(max(y[i] + rho * here, -1.0), 1.0)
        size += abs(here)
        along += s * here
        change += (s - y[i]) ** 2
    sums[0], sums[1], sums[2] = size, along, change


@serial
def _advance(
    t: Floats, step: float, p: Floats, y: Floats, rho: float, out: Floats, lo: int, hi: int
) -> tuple[float, float, float]:
    """The arrays are (members, count)."""
    scratch, size, along, change = np.empty((2, _BLOCK)), 0.0, 0.0, 0.0
    for start in range(lo, hi, _BLOCK):
        end = min(start + _BLOCK, hi)
        own, shifted = scratch[0, : end - start], scratch[1, : end - start]
        own[:], shifted[:] = 0.0, 0.0
        for member in range(len(t)):
            ts, ps, ys = t[member, start:end], p[member, start:end], y[member, start:end]
            for i in range(own.size):
                ts[i] = here = ts[i] + step * ps[i]
                own[i] += here * here
                shifted[i] += (ys[i] + rho * here) ** 2
        for i in range(own.size):
            size += np.sqrt(own[i])
            shifted[i] = 1 / np.sqrt(max(shifted[i], 1.0))
        for member in range(len(t)):
            ts, ys, slopes = t[member, start:end], y[member, start:end], out[member, start:end]
            for i in range(own.size):
                slopes[i] = s = shifted[i] * (ys[i] + rho * ts[i])
                along += s * ts[i]
                change += (s - ys[i]) ** 2
    return size, along, change


@kernel
def norms_advance(
    t: Floats, step: float, p: Floats, y: Floats, rho: float, out: Floats, totals: Floats
) -> None:
    """t += step·p and out = s, all (members, count). totals = (Σ‖tᵢ‖, s·t, ‖s − y‖²)."""
    members, count = t.shape
    sums = np.empty((count_parts(count), 3))
    for part in prange(len(sums)):
        lo, hi = bounds(count, len(sums), part)
        if members == 1:
            _advance_singly(
                t[0, lo:hi], step, p[0, lo:hi], y[0, lo:hi], rho, out[0, lo:hi], sums[part]
            )
        else:
            sums[part, 0], sums[part, 1], sums[part, 2] = _advance(t, step, p, y, rho, out, lo, hi)
    add_rows(sums, totals)


@serial
def _along_singly(t: Floats, step: float, p: Floats, y: Floats, rho: float, sums: Floats) -> None:
    value, slope, most, flat, half = 0.0, 0.0, 0.0, 0.0, 0.5 / rho
    for i in range(t.size):
        here = t[i] + step * p[i]
        shifted = y[i] + rho * here
        s = min(max(shifted, -1.0), 1.0)
        value += s * here - half * (s - y[i]) ** 2
        slope += s * p[i]
        most += p[i] * p[i]
        flat += p[i] * p[i] * (abs(shifted) > 1)
    sums[0], sums[1], sums[2], sums[3] = 2 * value, slope, rho * most, -rho * flat


@serial
def _along(
    t: Floats, step: float, p: Floats, y: Floats, rho: float, lo: int, hi: int, sums: Floats
) -> None:
    scratch, value, slope, most, flat = np.empty((3, _BLOCK)), 0.0, 0.0, 0.0, 0.0
    for start in range(lo, hi, _BLOCK):
        end = min(start + _BLOCK, hi)
        scratch[:] = 0.0
        scales, along, squares = scratch[0], scratch[1], scratch[2]
        for member in range(len(t)):
            ts, ps, ys = t[member, start:end], p[member, start:end], y[member, start:end]
            for i in range(ts.size):
                shifted = ys[i] + rho * (ts[i] + step * ps[i])
                scales[i] += shifted * shifted
                along[i] += shifted * ps[i]
                squares[i] += ps[i] * ps[i]
        for i in range(end - start):
            scales[i] = scale = 1 / np.sqrt(max(scales[i], 1.0))
            slope += scale * along[i]
            most += scale * squares[i]
            # A sum that skips terms would not be vectorized, so a factor is zero instead.
            flat += (scale * along[i]) ** 2 * (scale if scale < 1 else 0.0)
        for member in range(len(t)):
            ts, ps, ys = t[member, start:end], p[member, start:end], y[member, start:end]
            for i in range(ts.size):
                here = ts[i] + step * ps[i]
                s = scales[i] * (ys[i] + rho * here)
                value += s * here - 0.5 / rho * (s - ys[i]) ** 2
    sums[0], sums[1], sums[2], sums[3] = 2 * value, slope, rho * most, -rho * flat


@kernel
def norms_along(t: Floats, step: float, p: Floats, y: Floats, rho: float, out: Floats) -> None:
    """At t + step·p: twice the value; and along p the slope, a majorant's curvature, and what the
    true curvature adds to that."""
    members, count = t.shape
    sums = np.empty((count_parts(count), 4))
    for part in prange(len(sums)):
        lo, hi = bounds(count, len(sums), part)
        if members == 1:
            _along_singly(t[0, lo:hi], step, p[0, lo:hi], y[0, lo:hi], rho, sums[part])
        else:
            _along(t, step, p, y, rho, lo, hi, sums[part])
    add_rows(sums, out)
