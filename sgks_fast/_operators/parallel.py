"""Parallel-beam CT without a matrix."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

import sgks_kernels as kernels

from .. import _checks as checks
from .._runtime import memory, threads
from .._types import Array
from .base import Operator
from .beams import read_angles, read_centres, require_rays
from .native import Native
from .structure import Ramp, sectors

# What a pair of products costs, in matrix entries: for a point of the image's spectrum, and for a
# sample of a view. And the bytes that it takes for each, with the vectors.
_POINT, _SAMPLE = 6, 20
_BYTES = 26, 24
# Bytes of buffers for each thread. Slices that are smaller than this go to one thread each.
_CACHE = 2**22


class ParallelBeam(Native):
    """Parallel-beam CT of a size × size image, in the geometry of `problems.parallel_beam`.

    The data is (view, cell). In the view at angle θ, in degrees, the ray of cell j passes through
    u·(cos θ, sin θ) along (−sin θ, cos θ), where u = (j − centre)·spacing, in pixels. `cells` is
    `size` by default, and `centre` is the middle cell; it may hold one number for each view.

    A product takes O(size² log size) operations, and the adjoint is exact.

    Examples:
        >>> A = ParallelBeam(64, [0, 45, 90], cells=3, spacing=10)
        >>> (A @ np.ones(64 * 64)).reshape(3, 3).round()
        array([[64., 64., 64.],
               [71., 90., 71.],
               [64., 64., 64.]])
    """

    def __init__(
        self,
        size: int,
        angles: Any,
        cells: int | None = None,
        *,
        spacing: float = 1.0,
        centre: Any = None,
    ) -> None:
        self.size, self.angles = checks.integer(size, "size", 1), read_angles(angles)
        self.cells = self.size if cells is None else checks.integer(cells, "cells", 1)
        self.spacing, views = checks.real(spacing, "spacing", positive=True), self.angles.size
        memory.require(
            self.bytes(self.size, views, self.cells, self.spacing),
            f"a ParallelBeam of size {size}, with {views} × {self.cells} cells {spacing} apart",
            "use fewer pixels, or fewer and wider cells",
        )
        centres = read_centres(centre, (self.cells,), views)
        turns = np.radians(self.angles[:, None])
        half = self.size / 2 * (np.abs(np.cos(turns)) + np.abs(np.sin(turns))) / self.spacing
        require_rays(-half, half, centres, (self.cells,))
        self.centre = centres[:, 0]
        super().__init__(np.float64, (views * self.cells, self.size**2))

    @staticmethod
    def bytes(size: int, views: int, cells: int, spacing: float = 1.0) -> float:
        """About the memory of a product."""
        samples = math.sqrt(2) * (size + 8) / spacing  # A view is transformed whole.
        return _BYTES[0] * size**2 + _BYTES[1] * views * (size + cells / 2) + 512 * samples

    @cached_property
    def _plan(self) -> Any:
        angles, centres = np.array(self.angles), np.array(self.centre)
        return kernels.parallel_plan(self.size, angles, self.cells, self.spacing, centres)

    def _bind(self) -> Operator:
        return Parallel(self._plan, self.spacing, self.angles)


class Parallel(Operator):
    """See `sgks_kernels.projectors._parallel`. Its products take any number of slices."""

    has_entries = False
    precision = 2.0**-47  # The window's correction magnifies rounding errors about 30 times.

    def __init__(self, plan: Any, spacing: float, angles: Array) -> None:
        self._plan, size, views = plan, plan.size, len(plan.lines)
        self.shape, self.data_shape = (views * plan.cells, size**2), (views, plan.cells)
        self.cost = _POINT * plan.length**2 + _SAMPLE * views * max(plan.period, plan.length)
        self.structure = Ramp(
            (size, size), 2 * views / spacing, size / min(spacing, 1), sectors(angles)
        )
        self._dtype: type = np.float64
        self._work: Any = None

    def approximate(self) -> Operator:
        single = copy.copy(self)
        single._dtype, single._work = np.float32, None
        single.precision, single.cost = 2.0**-18, self.cost * 2 // 3
        return single

    def _run(self, kernel: Any, slices: int, vector: Array, out: Array) -> None:
        cost = slices * self.cost
        if self._work is None or len(self._work[0]) < self._together(slices):
            self._work = kernels.parallel_workspace(self._plan, self._together(slices), self._dtype)
        threads.run(kernel, cost, self._plan, vector, out, self._work)

    def _together(self, slices: int) -> int:
        """The number of slices to take through each stage at once."""
        size = np.dtype(self._dtype).itemsize * (self._plan.length**2 + 2 * self._plan.factors.size)
        return int(np.clip(_CACHE // size * threads.count(slices * self.cost), 1, slices))

    def matvec(self, x: Array, out: Array) -> None:
        self._run(kernels.parallel_matvec, x.size // self.shape[1], x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._run(kernels.parallel_rmatvec, y.size // self.shape[0], y, out)
