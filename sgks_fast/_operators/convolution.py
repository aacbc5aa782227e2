"""Blur by a point-spread function."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp

from sgks_kernels._vector import correlate

from .. import _checks, _threads
from .._types import Array
from .base import Operator
from .native import Native

_PAD_MODES: dict[str, Any] = {
    "zero": "constant",
    "periodic": "wrap",
    "reflect": "symmetric",
    "reflecting": "symmetric",
}


class Convolution(Native):
    """Convolution of a C-ordered image of any dimension with `psf`, centred at `psf.shape // 2`.

    `boundary` is "zero", "periodic" or "reflect" (c b a | a b c; also spelt "reflecting").
    The adjoint is exact.

    >>> Convolution([0.25, 0.5, 0.25], 4, boundary="zero") @ [4, 0, 0, 8]
    array([2., 1., 2., 4.])
    """

    def __init__(self, psf: Any, shape: Any, boundary: str = "reflect") -> None:
        self.grid = _checks.grid(shape, "shape")
        self.boundary = _checks.choice(boundary, "boundary", _PAD_MODES)
        self.psf = _checks.finite(_checks.numeric(psf, "psf"), "psf").copy()
        if self.psf.ndim != len(self.grid) or self.psf.size == 0:
            raise ValueError(f"psf needs {len(self.grid)} axes, but its shape is {self.psf.shape}")
        if np.iscomplexobj(self.psf):
            raise ValueError("psf must be real")
        self.psf.flags.writeable = False
        super().__init__(np.float64, (math.prod(self.grid),) * 2)

    def _margins(self) -> list[tuple[int, int]]:
        return [(size - 1 - size // 2, size // 2) for size in self.psf.shape]

    def _sources(self, pixels: Array, margins: Any) -> Array:
        """Pixel numbers extended over the margins, with −1 for a zero."""
        return np.pad(pixels + 1, margins, _PAD_MODES[self.boundary]) - 1

    def _bind(self) -> Operator:
        return _Blur(self)

    def tocsr(self) -> Any:
        """The same operator as a SciPy CSR array."""
        n, flipped = self.shape[0], np.flip(self.psf)
        index = np.int32 if n * flipped.size < 2**31 else np.int64
        sources = self._sources(np.arange(n, dtype=index).reshape(self.grid), self._margins())
        windows = np.lib.stride_tricks.sliding_window_view(sources, flipped.shape)
        columns = windows[..., flipped != 0].reshape(n, -1)
        inside = columns >= 0
        values = np.broadcast_to(flipped[flipped != 0], columns.shape)[inside]
        indptr = np.concatenate([[0], np.cumsum(inside.sum(1))]).astype(index)
        matrix = sp.csr_array((values, columns[inside], indptr), shape=self.shape)
        matrix.sum_duplicates()
        return matrix


class _Blur(Operator):
    """Extends the image over its margins, filters it, and crops.

    A PSF with few non-zeros is applied directly, as shifts of the flat padded image; any other
    by FFT.
    """

    def __init__(self, source: Convolution) -> None:
        psf, margins, self._grid = source.psf, source._margins(), source.grid
        padded = tuple(n + size - 1 for n, size in zip(self._grid, psf.shape, strict=True))
        taps_like_fft = int(8 * math.log2(math.prod(padded) + 1))
        self._direct = np.count_nonzero(psf) <= taps_like_fft
        self.shape = source.shape
        self.cost = source.shape[0] * min(int(np.count_nonzero(psf)), taps_like_fft)
        if not self._direct:
            padded = tuple(scipy.fft.next_fast_len(n, real=True) for n in padded)
        self._padded, size = padded, math.prod(padded)
        if self._direct:
            self._taps, self._offsets = psf[psf != 0], np.ravel_multi_index(psf.nonzero(), padded)
            reach = int(np.ravel_multi_index([k - 1 for k in psf.shape], padded))
            self._back, self._filtered = reach - self._offsets, np.empty(size)
            size += reach
        else:
            self._spectrum = scipy.fft.rfftn(psf, padded)
        self._image, self._data = np.zeros(size), np.zeros(size)
        self._inside = self._window(before for before, _ in margins)
        self._late = self._window(k - 1 for k in psf.shape)
        self._copies = [
            ((slice(None),) * axis + (target,), (slice(None),) * axis + (margin[0] + origin,))
            for axis, (n, margin) in enumerate(zip(self._grid, margins, strict=True))
            for target, origin in enumerate(source._sources(np.arange(n), margin).tolist())
            if origin >= 0 and target != margin[0] + origin
        ]

    def _window(self, starts: Any) -> tuple[slice, ...]:
        return tuple(slice(start, start + n) for start, n in zip(starts, self._grid, strict=True))

    def _shaped(self, buffer: Array) -> Array:
        return buffer[: math.prod(self._padded)].reshape(self._padded)

    def _filter(self, buffer: Array, adjoint: bool) -> Array:
        if self._direct:
            offsets = self._offsets if adjoint else self._back
            _threads.run(correlate, self.cost // 8, buffer, offsets, self._taps, self._filtered)
            return self._shaped(self._filtered)
        workers = _threads.count(buffer.size)
        spectrum = scipy.fft.rfftn(self._shaped(buffer), workers=workers)
        spectrum *= self._spectrum.conj() if adjoint else self._spectrum
        return np.asarray(
            scipy.fft.irfftn(spectrum, self._padded, overwrite_x=True, workers=workers)
        )

    def matvec(self, x: Array, out: Array) -> None:
        image = self._shaped(self._image)
        image[self._inside] = x.reshape(self._grid)
        for target, origin in self._copies:
            image[target] = image[origin]
        window = self._window([0] * image.ndim) if self._direct else self._late
        out.reshape(self._grid)[...] = self._filter(self._image, adjoint=False)[window]

    def rmatvec(self, y: Array, out: Array) -> None:
        self._shaped(self._data)[self._late] = y.reshape(self._grid)
        image = self._filter(self._data, adjoint=True)
        for target, origin in self._copies:
            image[origin] += image[target]
        out.reshape(self._grid)[...] = image[self._inside]
