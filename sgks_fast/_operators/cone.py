"""Cone-beam and fan-beam CT without a matrix."""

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

# What a view costs in a pair of products, in matrix entries: for a footprint, and for a voxel.
_FOOTPRINT, _VOXEL = 10, 1
_MOST_ZOOM = 1e5  # Each factor of ten between voxels and cells costs the products a digit.


class ConeBeam(Native):
    """CT from a source that circles a volume of `shape` (slice, row, column), on a flat detector.

    The data is (view, row, column), and `cells` and `centre` are (row, column) too. The centre is
    the cell of the ray that meets the axis at a right angle, in the volume's middle plane: by
    default the middle cell. It may hold a pair for each view. Slices and the detector's rows count
    in the same direction.

    The middle plane has the geometry of `problems.fan_beam`. The source is `source_distance` from
    the axis and `detector_distance` from the detector, and cells are `spacing` apart, all in
    voxels. With a 2-D `shape`, and single numbers for `cells` and `centre`, it is a fan beam.

    Each value is the mean line integral over a cell, and the adjoint is exact.

    Examples:
        >>> A = ConeBeam((8, 8, 8), [0], (1, 3), source_distance=100, detector_distance=200)
        >>> (A @ np.ones(8**3)).round(2)
        array([8., 8., 8.])
    """

    def __init__(
        self,
        shape: Any,
        angles: Any,
        cells: Any,
        *,
        source_distance: float,
        detector_distance: float,
        spacing: float = 1.0,
        centre: Any = None,
    ) -> None:
        self.grid, self.cells = checks.grid(shape, "shape"), checks.grid(cells, "cells")
        if (len(self.grid), len(self.cells)) not in ((3, 2), (2, 1)):
            raise ValueError(
                "a cone needs shape (slices, rows, columns) and cells (rows, columns), and a fan "
                f"needs shape (rows, columns) and one number of cells, not {shape} and {cells}"
            )
        self.angles = read_angles(angles)
        self.spacing = checks.real(spacing, "spacing", positive=True)
        self.source_distance = checks.real(source_distance, "source_distance", positive=True)
        self.detector_distance = checks.real(detector_distance, "detector_distance", positive=True)
        zoom = self.detector_distance / self.spacing / self.source_distance
        if not 1 / _MOST_ZOOM < zoom < _MOST_ZOOM:
            raise ValueError(
                f"a voxel on the axis would be {zoom:.1e} cells wide: give source_distance, "
                "detector_distance and spacing all in voxels"
            )
        rays, voxels = self.angles.size * math.prod(self.cells), math.prod(self.grid)
        memory.require(
            8 * (voxels + 2 * rays),
            f"a ConeBeam of shape {self.grid}, with {self.angles.size} views of {self.cells} cells",
            "use fewer voxels, or fewer and wider cells",
        )
        self.centre = read_centres(centre, self.cells, self.angles.size)
        require_rays(*self._shadow(), self.centre, self.cells)
        super().__init__(np.float64, (rays, voxels))

    def _shadow(self) -> tuple[Array, Array]:
        """From where to where the grid shades each view. Refuses a source that it reaches."""
        turns, (rows, columns) = np.radians(self.angles[:, None]), self.grid[-2:]
        x, y = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * [[columns / 2], [rows / 2]]
        towards = y * np.cos(turns) - x * np.sin(turns)
        if towards.max() >= self.source_distance:
            raise ValueError(
                f"the source is inside the volume: source_distance is {self.source_distance:g} "
                f"voxels, and the volume's corners reach {towards.max():.4g} towards it"
            )
        zoom = self.detector_distance / self.spacing / (self.source_distance - towards)
        across, up = zoom * (x * np.cos(turns) + y * np.sin(turns)), zoom.max(1) * self.grid[0] / 2
        low, high = np.column_stack([-up, across.min(1)]), np.column_stack([up, across.max(1)])
        return low[:, -len(self.cells) :], high[:, -len(self.cells) :]

    def _bind(self) -> Operator:
        return (_Cone if len(self.grid) == 3 else _Fan)(self)


class _Fan(Operator):
    """See `sgks_kernels.projectors._fan`."""

    has_entries = False
    precision = 2.0**-50

    def __init__(self, beam: ConeBeam) -> None:
        views, axes, (rows, columns) = beam.angles.size, len(beam.cells), beam.grid[-2:]
        self._plan = kernels.cone_plan(
            (1, *beam.grid)[-3:],
            np.array(beam.angles),
            (1, *beam.cells)[-2:],
            beam.source_distance,
            beam.detector_distance,
            beam.spacing,
            np.column_stack([np.zeros((views, 2 - axes)), beam.centre]).copy(),
        )
        self.shape, self.data_shape = beam.shape, (views, *beam.cells)
        self.cost = views * (_FOOTPRINT * rows * columns + _VOXEL * beam.shape[1])
        rays = (self._plan.focus / self._plan.source) ** axes  # Through a voxel on the axis.
        floor = math.sqrt(rows * columns) * rays
        # Slices beyond the detector's rows are seen by few views, or by none. They then set the
        # pace, and the ramp saves no steps.
        long = axes == 2 and beam.grid[0] * rays**0.5 > beam.cells[0] + 2 * rays**0.5
        seen = frozenset[int]() if long else sectors(beam.angles)
        source = self._plan.source if axes == 2 else math.inf
        self.structure = Ramp((rows, columns), 2 * views * rays, floor, seen, source)

    def matvec(self, x: Array, out: Array) -> None:
        threads.run(kernels.fan_matvec, self.cost, self._plan, x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.run(kernels.fan_rmatvec, self.cost, self._plan, y, out)


class _Cone(_Fan):
    """See `sgks_kernels.projectors._cone`."""

    precision = 2.0**-44  # Each value is a difference of running sums.

    @cached_property
    def _work(self) -> Any:
        return kernels.cone_workspace(self._plan, threads.count(self.cost))

    def matvec(self, x: Array, out: Array) -> None:
        threads.run(kernels.cone_matvec, self.cost, self._plan, x, out, self._work)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.run(kernels.cone_rmatvec, self.cost, self._plan, y, out, self._work)
