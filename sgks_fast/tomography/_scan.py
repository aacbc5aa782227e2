"""A scan that is ready to be solved: checked, surveyed, and with its geometry found."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._files.scan import is_a_turn_in_radians
from .._operators.beams import read_angles
from .._runtime.team import Team
from .._types import Array
from ._geometry import Geometry
from ._layout import Budget
from ._readings import Readings
from ._slab import Model
from ._survey import Survey

_WIDER = (
    "The object is wider than the detector, so each view is continued as if by a uniform ellipse. "
    "If it is none, the values have a smooth offset that the data cannot tell."
)


@dataclass(frozen=True)
class Request:
    """The keywords of `reconstruct` that describe the scan and the result."""

    centre: float | None
    size: int | None
    bin: int
    slices: slice | int | None
    rings: bool
    source_distance: float | None
    detector_distance: float | None
    cell: float | None

    def rows(self, readings: Readings) -> range:
        """The rows that are wanted, once the keywords are checked against the scan."""
        if checks.integer(self.bin, "--bin", 1) > readings.cells:
            raise ValueError(f"--bin is more than the scan's {readings.cells} cells")
        if self.size is not None:
            checks.integer(self.size, "--size", 1)
        if self.centre is not None and not 0 <= self.centre <= readings.cells - 1:
            raise ValueError(f"--centre must be on the detector, from 0 to {readings.cells - 1}")
        some = slice(None) if self.slices is None else self.slices
        some = some if isinstance(some, slice) else slice(some, some + 1 or None)
        if not (rows := range(readings.rows)[some]) or rows.step < 0:
            raise ValueError(f"--slices picks none of the scan's {readings.rows} rows, in order")
        return rows

    def voxel(self) -> float | None:
        """The width of a cell at the axis, for a cone or a fan."""
        names = "--source-distance", "--detector-distance", "--cell"
        given = self.source_distance, self.detector_distance, self.cell
        if all(each is None for each in given):
            return None
        if any(each is None for each in given):
            raise ValueError(f"a cone or a fan needs all of {', '.join(names)}")
        source, detector, cell = map(partial(checks.real, positive=True), given, names)
        if detector < source:
            raise ValueError("--detector-distance is from the source, so it cannot be the shorter")
        return cell * source / detector


def _degrees(angles: Any, views: int) -> Array:
    array = read_angles(angles)
    if array.size != views:
        raise ValueError(f"there are {array.size} angles for {views} views")
    if is_a_turn_in_radians(array):
        raise ValueError(f"the angles span {np.ptp(array):.3g}: give them in degrees, not radians")
    return array


class Scan:
    """Reads a sample of the rows, and refuses at once what does not fit in `room` bytes."""

    def __init__(
        self,
        readings: Readings,
        angles: Any,
        request: Request,
        budget: Callable[[Geometry, range], Budget],
    ) -> None:
        self._request, self._side, self._budget = request, request.bin, budget
        self._angles, self._rows = _degrees(angles, readings.views), request.rows(readings)
        self._height, self._voxel = min(self._side, len(self._rows)), request.voxel()
        self.count, self._source = len(self._rows) // self._height, None
        self._wanted, self._middle = np.arange(self.count), 0.0
        if self._voxel:
            self._source = (request.source_distance or 0.0) / self._voxel / self._side
            self._widen(readings)
        self.survey = Survey(readings, self._rows, self._side)
        self._centre = None if request.centre is None else (request.centre + 0.5) / self._side - 0.5
        guess = (readings.cells // self._side - 1) / 2 if self._centre is None else self._centre
        self.budget = budget(self._geometry(self._angles, guess), self._rows)
        self.budget.require()
        self._whole: Array | None = None

    def _widen(self, readings: Readings) -> None:
        """A cone needs all rows, around the source's, whose rays cross the wanted slices."""
        middle, side, source = (readings.rows - 1) / 2, self._side, self._source or 0.0
        radius = (self._request.size or readings.cells / side) / 2
        if math.sqrt(2) * radius >= source:
            raise ValueError(
                "the source would lie inside the volume: give --source-distance, "
                "--detector-distance and --cell in one unit of length"
            )
        heights = np.array(self._rows[: self.count * self._height]).reshape(self.count, -1).mean(1)
        reach = np.abs(heights - middle).max() * source / (source - radius) + 2 * side
        first = max(int(middle - reach), 0)
        first += (self._rows.start - first) % side  # So the bins are those that were asked for.
        self._rows = range(first, min(math.ceil(middle + reach) + 1, readings.rows))
        self._height = min(side, len(self._rows))
        used = len(self._rows) // self._height
        self._middle = (middle - first + 0.5) / self._height - used / 2
        self._wanted = np.clip((heights - first) // self._height, 0, used - 1).astype(int)

    def _geometry(self, angles: Array, centre: float) -> Geometry:
        found = self.survey.geometry(angles, centre, self._request.size, self._source)
        return replace(found, middle=self._middle)

    @property
    def is_cone(self) -> bool:
        return self._source is not None

    def data(self, slices: range) -> Array:
        """The sinograms that those slices are solved from. For a cone, that is all of them."""
        if not self.is_cone:
            rows = self._rows[slices.start * self._height : slices.stop * self._height]
            return self.survey.sinograms(rows, self._height)
        if self._whole is None:
            used = len(self._rows) // self._height * self._height
            self._whole = self.survey.sinograms(self._rows[:used], self._height)
        return self._whole

    def wanted(self, solved: Array) -> Array:
        """Of the slices that a solve gives."""
        return solved[self._wanted] if self.is_cone and len(solved) != self.count else solved

    def _find(self) -> tuple[Geometry, list[str]]:
        if not self.is_cone:
            centre = self.survey.axis(self._angles) if self._centre is None else self._centre
            return self._geometry(self._angles, centre), []
        data, width = self.data(range(self.count)), (self._voxel or 0.0) * self._side
        geometry, sense = self.survey.cone(data, self._angles, self._centre, self._geometry)
        return geometry, [sense, f"A voxel is {width:.6g} wide."]

    def _unbinned(self, cell: float) -> float:
        return (cell + 0.5) * self._side - 0.5

    def _check_axis(self, geometry: Geometry) -> None:
        """The residual of continued views shows neither a wrong one nor wrong angles."""
        if (other := self.survey.other_axis(geometry)) is not None:
            sign = f"put the axis at cell {self._unbinned(other):.2f}"
        elif self.survey.opposites_differ(geometry):
            sign = "do not mirror each other"
        else:
            return
        warnings.warn(
            f"opposite views {sign}, so the geometry may be wrong. Check --centre and the angles",
            stacklevel=2,
        )

    def model(self, team: Team) -> tuple[Model, float, list[str]]:
        """With the axis's cell before binning, and what was found. The first rank does the work."""
        geometry, notes = team.gather(None if team.rank else self._find())[0]
        self.budget = self._budget(geometry, self._rows)
        self.budget.require()
        if geometry.radius and self._centre is not None and not team.rank:
            self._check_axis(geometry)
        centre = self._unbinned(geometry.centre)
        notes.append(f"The rotation axis is at cell {centre:.2f}.")
        if geometry.radius:
            notes.append(_WIDER)
        if geometry.size > geometry.cells and not self._request.size:
            notes.append(f"The grid grows to {geometry.size} pixels, to hold the object.")
        rings, square = bool(self._request.rings), self.survey.mean_square
        return Model(geometry, self._side, self._rows.step, rings, square), centre, notes
