"""Cosine and Fourier transforms along one axis, on Numba's threads.

Those threads spin for a while after each kernel, and leave no cores to `scipy.fft`'s own workers.
"""

import numpy as np
import rocket_fft
from numba import prange

from ..compiling import _plain
from ..compiling._compile import INTERPRETED, inline, kernel, serial
from ..compiling._split import bounds
from ..compiling._types import Floats

_library = _plain if INTERPRETED else rocket_fft
c2c, c2r, dct, r2c = _library.c2c, _library.c2r, _library.dct, _library.r2c

FORWARD, INVERSE = 2, 3  # The types of DCT.
_LINES = 16  # The fewest in a part: they fill the vector lanes, and a cache line.
_MAX_PARTS = 32  # Each pays for a call of the library.


@inline
def count_line_parts(outer: int, inner: int) -> int:
    return max(min(max(outer, inner), outer * inner // _LINES, _MAX_PARTS), 1)


@inline
def _lines(image: Floats, parts: int, part: int) -> Floats:
    """A part's share of the lines along the second of three axes."""
    outer, _, inner = image.shape
    across = outer < parts
    lo, hi = bounds(inner if across else outer, parts, part)
    return image[:, :, lo:hi] if across else image[lo:hi, :, :]


@serial
def cosine_part(image: Floats, kind: int, parts: int, part: int) -> None:
    lines, axes = _lines(image, parts, part), np.ones(1, np.int64)
    dct(lines, lines, axes, kind, 1 / np.sqrt(2.0 * image.shape[1]), True, 1)


@kernel
def cosine(image: Floats, kind: int) -> None:
    """The orthonormal transform along the second of three axes, in place."""
    parts = count_line_parts(len(image), image.shape[2])
    for part in prange(parts):
        cosine_part(image, kind, parts, np.int64(part))


@kernel
def fourier(image: Floats, forward: bool) -> None:
    """The same for the FFT of a complex image, scaled as NumPy's."""
    outer, length, inner = image.shape
    parts, axes = count_line_parts(outer, inner), np.ones(1, np.int64)
    for part in prange(parts):
        lines = _lines(image, parts, part)
        c2c(lines, lines, axes, forward, 1.0 if forward else 1 / length, 1)


@kernel
def real_fourier(rows: Floats, spectra: Floats, forward: bool) -> None:
    """spectra = rfft(rows), or else rows = irfft(spectra)."""
    count, length = rows.shape
    parts, axes = count_line_parts(count, 1), np.ones(1, np.int64)
    for part in prange(parts):
        lo, hi = bounds(count, parts, part)
        if forward:
            r2c(rows[lo:hi], spectra[lo:hi], axes, True, 1.0, 1)
        else:
            c2r(spectra[lo:hi], rows[lo:hi], axes, False, 1 / length, 1)
