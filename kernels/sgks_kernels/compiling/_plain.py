"""The hand-written instructions in plain NumPy, for `NUMBA_DISABLE_JIT=1`."""

from typing import Any

import numpy as np

from ._types import Floats, Ints

_MARGIN = 32  # As in `projectors/_columns.py`.


def prefetch(array: Any, index: int) -> None:
    """Only a hint."""


def gather_dot(
    indices: Ints, data: Floats, start: int, stop: int, x: Floats, shift: int, stride: int
) -> float:
    return float(data[start:stop] @ x[shift + stride * indices[start:stop].astype(np.int64)])


def filter_span(
    source: Floats, at: int, offsets: Ints, taps: Floats, factor: float, out: Floats, to: int
) -> None:
    out[to : to + 32] = factor * (taps @ source[at + offsets[:, None] + np.arange(32)]).astype(
        float
    )


def _row(tiles: Ints, values: Floats, start: int, stop: int, shift: int) -> tuple[Ints, Floats]:
    """The places of a row's x among the pairs, and its values."""
    places = shift + 16 * tiles[start:stop, None].astype(np.int64) + np.arange(8)
    return places.ravel(), values[8 * start : 8 * stop]


def row_pass(tiles: Ints, values: Floats, pairs: Floats, *where: Any) -> float:
    start, stop, shift, c, first, end = where
    places, row = _row(tiles, values, first, end, shift)
    pairs[places + 8] += c * row
    places, row = _row(tiles, values, start, stop, shift)
    return float(row @ pairs[places])


def row_take(tiles: Ints, values: Floats, pairs: Floats, *where: int) -> None:
    places, row = _row(tiles, values, *where)
    row[:], pairs[places] = pairs[places], 0.0
    pairs[places + 8] += row**2


def _lines(buffer: Floats) -> Floats:
    return buffer.reshape(-1, 64 // buffer.itemsize)


def segment_dot(
    places: Ints, values: Floats, pixels: Floats, rows: Floats, start: int, stop: int, row: int
) -> None:
    _lines(rows)[row] += values[start:stop] @ _lines(pixels)[places[start:stop] // 8]


def segment_scatter(
    places: Ints, values: Floats, pixels: Floats, rows: Floats, start: int, stop: int, row: int
) -> None:
    terms = np.outer(values[start:stop], _lines(rows)[row])
    np.add.at(_lines(pixels), places[start:stop] // 8, terms)


def r2c(
    source: Floats, out: Floats, axes: Ints, forward: bool, factor: float, threads: int
) -> None:
    out[...] = factor * np.fft.rfftn(source, axes=[int(axis) for axis in axes])


def c2r(source: Floats, out: Floats, axes: Ints, forward: bool, factor: float, _: int) -> None:
    out[...] = factor * np.fft.irfft(source, out.shape[axes[0]], int(axes[0]), "forward")


def c2c(source: Floats, out: Floats, axes: Ints, forward: bool, factor: float, _: int) -> None:
    function, unscaled = (np.fft.fft, "backward") if forward else (np.fft.ifft, "forward")
    out[...] = factor * function(source, None, int(axes[0]), unscaled)  # type: ignore[arg-type]


def dct(source: Floats, out: Floats, axes: Ints, kind: int, *_: Any) -> None:
    """Orthonormal, which is how the kernels scale it."""
    import scipy.fft

    out[:] = scipy.fft.dctn(source, kind, axes=axes.tolist(), norm="ortho")


def _patch(band: Floats, table: Floats, down: int, across: int) -> tuple[Floats, Floats]:
    """The patch at a position with 32 bits after the point, and its weights."""
    row, column = down >> 32, across >> 32
    weights = (table.reshape(4096, 6)[position >> 20 & 4095] for position in (down, across))
    return band[row : row + 6, column : column + 6], np.outer(*weights)


def patch_sum(band: Floats, table: Floats, down: int, across: int) -> complex:
    patch, weights = _patch(band, table, down, across)
    return complex(np.sum(patch * weights))


def patch_add(band: Floats, table: Floats, down: int, across: int, value: complex) -> None:
    patch, weights = _patch(band, table, down, across)
    patch += value * weights


def blend(line: Floats, columns: Floats, first: int, weights: tuple[float, ...]) -> None:
    total = np.array(weights) @ columns[first : first + len(weights)]
    line[:] = np.pad(total, (line.size - total.size) // 2, "edge")


def resample(line: Floats, columns: Floats, first: int, weights: Any, where: Any) -> None:
    lo, hi, start, step, point, end = map(int, where)
    known, j = np.arange(end + 1), np.arange(columns.shape[1] - lo)
    places = np.where(j < hi - lo, start / 2**point + step / 2**point * j, end)
    values = np.interp(places, known, line[_MARGIN + known])
    columns[first : first + len(weights), lo:] += np.outer(weights, values)


def panel_update(A: Floats, X: Floats, out: Floats, where: tuple[int, ...]) -> None:
    p, i, end, down, along, first, last = where
    rows = np.arange(i, min(i + 20 // X.itemsize, end))
    entries = A.ravel()[down * rows[:, None] + along * np.arange(first, last)]
    out[p : p + 2, rows] += entries @ X[p : p + 2, first:last]


def gather_row(
    indices: Ints, values: Floats, X: Floats, B: Floats, out: Floats, *rest: Any
) -> None:
    (i, first, end, shift), a, b = rest
    out[i] = a * (b * B[i] - values[first + shift : end + shift] @ X[indices[first:end]])


def scatter_row(indices: Ints, values: Floats, X: Floats, where: tuple[int, ...]) -> None:
    i, first, end, shift = where
    X[indices[first:end]] -= np.multiply.outer(values[first + shift : end + shift], X[i])


def dot(u: Floats, v: Floats) -> float:
    return float(u[: v.size] @ v)


def axpy(a: float, u: Floats, v: Floats) -> None:
    v += a * u[: v.size]


def short_loops() -> None:
    pass
