"""Convolution with a PSF of few non-zeros: each is a shift of the flat, padded image.

The copies run on the threads that filter, so that each finds its lines in its own cache.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import count_parts
from ..compiling._types import Floats, Ints
from ._correlate import Filter, correlate

PAD_MODES: dict[str, Any] = {
    "zero": "constant",
    "periodic": "wrap",
    "reflect": "symmetric",
    "reflecting": "symmetric",
    "unknown": "constant",  # Over margins of no width.
}
Margins = Sequence[tuple[int, int]]
# The filters of Ax, and then of Aᵀy; the `border`; three buffers; and two scales, of which the
# first divides the input so that it cannot leave the buffers' range.
Plan: TypeAlias = tuple[
    Filter, Filter, Filter, Filter, Filter, Ints, tuple[Floats, Floats, Floats], Floats
]


def sources(pixels: Ints, margins: Any, boundary: str) -> Ints:
    """Pixel numbers extended over the margins, with −1 for a zero."""
    return np.asarray(np.pad(pixels + 1, margins, PAD_MODES[boundary]) - 1)


def border(grid: Sequence[int], padded: Sequence[int], margins: Margins, boundary: str) -> Ints:
    """For each plane of the margins: its axis's stride and length, its place, and its origin's."""
    planes = [
        (math.prod(padded[axis + 1 :]), padded[axis], target, margin[0] + origin)
        for axis, (n, margin) in enumerate(zip(grid, margins, strict=True))
        for target, origin in enumerate(sources(np.arange(n), margin, boundary).tolist())
        if origin >= 0 and target != margin[0] + origin
    ]
    return np.array(planes, np.int64).reshape(-1, 4)


@serial
def extend(planes: Ints, image: Floats, transposed: bool) -> None:
    """Copy into the margins of a flat image; or else add them to where they came from."""
    for k in range(len(planes)):
        stride, length, target, origin = planes[k]
        for start in range(0, image.size, stride * length):
            margin, inner = image[start + target * stride :], image[start + origin * stride :]
            for i in range(stride if transposed else 0):
                inner[i] += margin[i]
            for i in range(0 if transposed else stride):
                margin[i] = inner[i]


def _starts(grid: Sequence[int], padded: Sequence[int]) -> tuple[Ints, Ints]:
    """Of each line of a grid, in the plain image and in the padded one."""
    corners = tuple(np.indices((*grid[:-1], 1)).reshape(len(padded), -1))
    return np.ravel_multi_index(corners, grid), np.ravel_multi_index(corners, padded)


def convolution_plan(
    psf: Any,
    shape: Sequence[int],
    boundary: str = "reflect",
    centre: Any = None,
    dtype: Any = float,
) -> Plan:
    """The `plan` of `Convolution(psf, shape, boundary, centre)`. Call it from Python.

    `dtype` is that of the sums. A product's cost grows with the PSF's non-zeros: beyond about 150,
    an FFT is faster.
    """
    psf, frame = np.asarray(psf, float), tuple(map(int, shape))
    centre = np.array(psf.shape) // 2 if centre is None else np.ravel(centre)
    if not psf.ndim == len(frame) == len(centre) or boundary not in PAD_MODES or min(frame) < 1:
        raise ValueError("psf, shape and centre must have the same axes, and the boundary be known")
    if ((centre < 0) | (centre >= psf.shape)).any():
        raise ValueError("centre must be an index into psf")
    late, known = np.array(psf.shape) - 1, boundary != "unknown"
    padded, margins = (
        tuple((frame + late).tolist()),
        list(zip(known * (late - centre), known * centre, strict=True)),
    )
    grid, unit = frame if known else padded, float(np.abs(psf).max()) or 1.0
    origin, reach = (
        int(np.ravel_multi_index(tuple(v), padded)) for v in (known * (late - centre), late)
    )
    offsets, taps = (
        np.ravel_multi_index(psf.nonzero(), padded),
        (psf[psf != 0] / unit).astype(dtype),
    )
    (x, x_within), (y, y_within), size = (
        _starts(grid, padded),
        _starts(frame, padded),
        math.prod(padded),
    )

    def copy(at: Ints, to: Ints, width: int, kind: Any) -> Filter:
        return np.zeros(1, np.int64), np.ones(1, kind), np.column_stack([at, to]), width

    return (
        copy(x, x_within + origin, grid[-1], float),
        (reach - offsets, taps, np.column_stack([y_within, y]), frame[-1]),
        copy(y, y_within + reach, frame[-1], float),
        (offsets, taps, np.zeros((1, 2), np.int64), size),
        copy(x_within + origin, x, grid[-1], dtype),
        border(grid, padded, margins, boundary),
        (np.zeros(size, dtype), np.zeros(size + reach, dtype), np.empty(size, dtype)),
        np.array([1.0, unit]),
    )


@serial
def _check(plan: Plan, x: Floats, y: Floats) -> None:
    if x.size != len(plan[0][2]) * plan[0][3] or y.size != len(plan[1][2]) * plan[1][3]:
        raise ValueError("the vectors must match the plan")


@kernel
def convolution_matvec(plan: Plan, x: Floats, out: Floats) -> None:
    """out = Ax. Both are flat images in C order; with an unknown border, x is larger by the PSF
    less one along each axis.
    """
    _check(plan, x, out)
    inwards, blur, image = plan[0], plan[1], plan[6][0]
    parts, size, unit = count_parts(out.size), plan[7][0], plan[7][1]
    for part in prange(parts):
        correlate(x, inwards, 1 / size, image, parts, np.int64(part))
    extend(plan[5], image, False)
    for part in prange(parts):
        correlate(image, blur, size * unit, out, parts, np.int64(part))


@kernel
def convolution_rmatvec(plan: Plan, y: Floats, out: Floats) -> None:
    """out = Aᵀy. y is laid out as the `out` of `convolution_matvec`, and `out` as its x."""
    _check(plan, out, y)
    inwards, blur, outwards, (_, data, spread) = plan[2], plan[3], plan[4], plan[6]
    parts, size, unit = count_parts(y.size), plan[7][0], plan[7][1]
    for part in prange(parts):
        correlate(y, inwards, 1 / size, data, parts, np.int64(part))
    for part in prange(parts):
        correlate(data, blur, 1.0, spread, parts, np.int64(part))
    extend(plan[5], spread, True)
    for part in prange(parts):
        correlate(spread, outwards, size * unit, out, parts, np.int64(part))
