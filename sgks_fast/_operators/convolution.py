"""Blur by a point-spread function."""

import copy
import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp

import sgks_kernels as kernels
from sgks_kernels.grids._convolution import PAD_MODES, border, extend, sources
from sgks_kernels.grids._transforms import fourier, real_fourier

from .. import _checks as checks
from .._linalg.space import Space
from .._runtime import threads
from .._types import Array
from .base import Operator
from .native import Native
from .structure import Blur

_LEVEL = 1e-6  # Entries this close to the peak differ from it by rounding to single precision.
_MOST_ENTRIES = 2**23  # Of a matrix that is built only to be factorized: 100 MB.


def _centre(centre: Any, psf: Array) -> tuple[int, ...]:
    if centre is None:
        return tuple(size // 2 for size in psf.shape)
    if isinstance(centre, str):
        checks.choice(centre, "centre", ["peak"])
        top = np.argwhere(psf >= psf.max() - _LEVEL * abs(psf.max()))[::-1]  # It may be flat.
        return tuple(top[np.argmin(np.sum((top - top.mean(0)) ** 2, axis=1))].tolist())
    given = tuple(centre) if np.iterable(centre) else (centre,)
    index = tuple(checks.integer(at, "each entry of centre", 0) for at in given)
    if len(index) != psf.ndim or any(np.greater_equal(index, psf.shape)):
        raise ValueError(f"centre must be an index into psf of shape {psf.shape}, not {centre}")
    return index


class Convolution(Native):
    """Convolution of a C-ordered image of any dimension with `psf`.

    `centre` is the index in `psf` that stays in place: by default `psf.shape // 2`, or "peak".
    `boundary` is "zero", "periodic" or "reflect" (c b a | a b c; also spelt "reflecting").
    With "unknown", `shape` is that of the data alone. x then reaches beyond it as far as the PSF
    does: its shape is `grid`, and `x.reshape(grid)[inside]` is the part within the frame.
    The adjoint is exact.

    Examples:
        >>> Convolution([0.25, 0.5, 0.25], 4, boundary="zero") @ [4, 0, 0, 8]
        array([2., 1., 2., 4.])
        >>> A = Convolution([0.25, 0.5, 0.25], 2, boundary="unknown")
        >>> A @ [4, 0, 0, 8], A.grid, A.inside
        (array([1., 2.]), (4,), (slice(1, 3, None),))
    """

    def __init__(
        self, psf: Any, shape: Any, boundary: str = "reflect", *, centre: Any = None
    ) -> None:
        self.grid = checks.grid(shape, "shape")
        self.boundary = checks.choice(boundary, "boundary", PAD_MODES)
        self.psf = checks.finite(checks.numeric(psf, "psf"), "psf").copy()
        if self.psf.ndim != len(self.grid) or self.psf.size == 0:
            raise ValueError(f"psf needs {len(self.grid)} axes, but its shape is {self.psf.shape}")
        if np.iscomplexobj(self.psf):
            raise ValueError("psf must be real")
        self.psf.flags.writeable = False
        self.centre = _centre(centre, self.psf)
        rows = math.prod(self.grid)
        if boundary == "unknown":
            self.grid = tuple(n + m - 1 for n, m in zip(self.grid, self.psf.shape, strict=True))
        super().__init__(np.float64, (rows, math.prod(self.grid)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of the first release have no centre."""
        super().__setstate__({"centre": _centre(None, state["psf"])} | state)

    def _reach(self, wanted: bool) -> list[tuple[int, int]]:
        pairs = zip(self.psf.shape, self.centre, strict=True)
        return [(size - 1 - at, at) if wanted else (0, 0) for size, at in pairs]

    def _margins(self) -> list[tuple[int, int]]:
        """By which x is extended before it is filtered."""
        return self._reach(self.boundary != "unknown")

    @property
    def inside(self) -> tuple[slice, ...]:
        """The part of x's grid that the data covers."""
        pairs = zip(self.grid, self._reach(self.boundary == "unknown"), strict=True)
        return tuple(slice(before, n - after) for n, (before, after) in pairs)

    def _shapes(self) -> tuple[Any, Any]:
        return self.grid, tuple(each.stop - each.start for each in self.inside)

    def _bind(self) -> Operator:
        padded = tuple(
            n + sum(margin) for n, margin in zip(self.grid, self._margins(), strict=True)
        )
        as_dear_as_fft = int(8 * math.log2(math.prod(padded) + 1))
        if np.count_nonzero(self.psf) <= as_dear_as_fft:
            return _Direct(self, np.float64)
        return _Fourier(self, padded, as_dear_as_fft, np.float64)

    def tocsr(self) -> Any:
        """The same operator as a SciPy CSR array."""
        n, flipped = self.shape[0], np.flip(self.psf)
        index = np.int32 if self.shape[1] * flipped.size < 2**31 else np.int64
        pixels = np.arange(self.shape[1], dtype=index).reshape(self.grid)
        padded = sources(pixels, self._margins(), self.boundary)
        windows = np.lib.stride_tricks.sliding_window_view(padded, flipped.shape)
        columns = windows[..., flipped != 0].reshape(n, -1)
        inside = columns >= 0
        values = np.broadcast_to(flipped[flipped != 0], columns.shape)[inside]
        indptr = np.concatenate([[0], np.cumsum(inside.sum(1))]).astype(index)
        matrix = sp.csr_array((values, columns[inside], indptr), shape=self.shape)
        matrix.sum_duplicates()
        return matrix


class _Blur(Operator):
    """`dtype` is that of its sums."""

    def __init__(self, source: Convolution, taps: int, dtype: type) -> None:
        self.shape, self.cost, self._dtype = source.shape, source.shape[0] * taps, dtype
        # The original keeps this object, and must not be in a cycle.
        self.source, (self._grid, self._frame) = copy.copy(source), source._shapes()
        frame = self._frame if self._frame != self._grid else None
        self.structure = Blur(source.psf, source.grid, frame)

    def tocsr(self) -> Any:
        entries = self.shape[0] * np.count_nonzero(self.source.psf)
        return self.source.tocsr() if entries <= _MOST_ENTRIES else None

    def column_squares(self) -> Array:
        psf = self.source.psf
        if self._frame == self._grid:
            return np.full(self.shape[1], np.sum(psf**2))
        squares, out = Convolution(psf**2, self._frame, "unknown")._bind(), self.domain.empty()
        squares.rmatvec(np.ones(self.shape[0]), out)
        return np.maximum(out, 0.0)

    def _size(self, vector: Array, space: Space) -> float:
        """What the input is divided by, so that it cannot leave the range of the buffers."""
        return (self._dtype is np.float32 and space.norm(vector)) or 1.0


class _Direct(_Blur):
    """For a PSF with few non-zeros."""

    def __init__(self, source: Convolution, dtype: type) -> None:
        super().__init__(source, int(np.count_nonzero(source.psf)), dtype)
        self._plan = kernels.convolution_plan(
            source.psf, self._frame, source.boundary, source.centre, dtype
        )

    def approximate(self) -> Operator:
        single = _Direct(self.source, np.float32)
        single.precision, single.cost = 2.0**-23, single.cost // 8  # Beside a sparse matrix's.
        return single

    def _run(self, kernel: Any, vector: Array, space: Space, out: Array) -> None:
        self._plan[-1][0] = self._size(vector, space)
        threads.run(kernel, 2 * self.shape[0], self._plan, vector, out)

    def matvec(self, x: Array, out: Array) -> None:
        self._run(kernels.convolution_matvec, x, self.domain, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._run(kernels.convolution_rmatvec, y, self.range, out)


class _Fourier(_Blur):
    """For any other PSF: a circular convolution that is long enough not to wrap."""

    def __init__(
        self, source: Convolution, padded: tuple[int, ...], taps: int, dtype: type
    ) -> None:
        padded = tuple(scipy.fft.next_fast_len(n, real=True) for n in padded)
        super().__init__(source, taps, dtype)
        self._padded, self._taps, margins = padded, taps, source._margins()
        self._unit = float(np.abs(source.psf).max()) or 1.0
        self._inside = [before for before, _ in margins]
        self._late = [size - 1 for size in source.psf.shape]
        self._border = border(self._grid, padded, margins, source.boundary)
        self._image: Array = np.zeros(padded, dtype)
        self._data = np.zeros_like(self._image)
        self._spectrum = scipy.fft.rfftn((source.psf / self._unit).astype(dtype), padded)
        self._modes = np.empty(self._spectrum.shape, self._spectrum.dtype)
        self._filtered = np.empty_like(self._image)

    def approximate(self) -> Operator:
        single = _Fourier(self.source, self._padded, self._taps // 2, np.float32)
        single.precision = 2.0**-22
        return single

    def _window(self, image: Array, of_data: bool) -> Array:
        starts, grid = (self._late, self._frame) if of_data else (self._inside, self._grid)
        return image[tuple(slice(at, at + n) for at, n in zip(starts, grid, strict=True))]

    def _filter(self, image: Array, factor: Array) -> Array:
        """The result lasts until the next call."""
        self._transform(image, True)
        self._modes *= factor
        self._transform(self._filtered, False)
        return self._filtered

    def _transform(self, image: Array, forward: bool) -> None:
        """`rfftn` of the image into the modes, or its inverse."""
        modes, run = self._modes, threads.run
        rows = image.reshape(-1, image.shape[-1]), modes.reshape(-1, modes.shape[-1])
        if forward:
            run(real_fourier, image.size, *rows, True)
        for axis, length in enumerate(modes.shape[:-1]):
            lines = modes.reshape(math.prod(modes.shape[:axis]), length, -1)
            run(fourier, image.size, lines, forward)
        if not forward:
            run(real_fourier, image.size, *rows, False)

    def _put(self, vector: Array, space: Space, window: Array) -> float:
        """Returns the factor that restores the vector's size after filtering."""
        size = self._size(vector, space)
        np.multiply(vector.reshape(window.shape), 1 / size, out=window, casting="same_kind")
        return size * self._unit

    def matvec(self, x: Array, out: Array) -> None:
        factor = self._put(x, self.domain, self._window(self._image, of_data=False))
        extend(self._border, self._image.ravel(), False)
        image = self._window(self._filter(self._image, self._spectrum), of_data=True)
        np.multiply(image, factor, out=out.reshape(self._frame), dtype=float)

    def rmatvec(self, y: Array, out: Array) -> None:
        factor = self._put(y, self.range, self._window(self._data, of_data=True))
        image = self._filter(self._data, self._spectrum.conj())
        extend(self._border, image.ravel(), True)
        window = self._window(image, of_data=False)
        np.multiply(window, factor, out=out.reshape(self._grid), dtype=float)
