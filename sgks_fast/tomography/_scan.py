"""A scan that is ready to be solved: checked, surveyed, and with its geometry found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._files import provenance
from .._files.scan import is_a_turn_in_radians
from .._operators.beams import read_angles
from .._runtime.team import Team
from .._types import Array
from .._warn import warn
from ._alignment import Alignment
from ._angles import ascending
from ._geometry import Geometry
from ._layout import Budget
from ._lean import MOST, find_lean
from ._readings import Readings
from ._shifts import read_shifts
from ._slab import Model
from ._survey import NO_AXIS, Survey

SENSES = {"given": 1, "negated": -1}
_LEANS = (
    "The axis leans by {:.3f} degrees, so the views are turned back about its cell in row {:g}. "
    "The first and last {} rows then lack some rays, and borrow their neighbours'."
)
_WIDER = (
    "The object is wider than the detector, so each view is continued as if by a uniform ellipse. "
    "If it is none, the values have a smooth offset that the data cannot tell."
)


@dataclass(frozen=True)
class Request:
    """The keywords of `reconstruct` that describe the scan and the result."""

    centre: Any
    size: int | None
    bin: int
    slices: slice | int | None
    rings: bool | None
    source_distance: float | None
    detector_distance: float | None
    cell: float | None
    tilt: float | None
    sense: str | None

    def place(self, readings: Readings) -> tuple[float, float | None]:
        """The row that the source faces, or the middle one; and the axis's cell there, if given."""
        row, cell = (readings.rows - 1) / 2, None
        if self.centre is not None:
            given = checks.reals(self.centre, "--centre").ravel().tolist()
            if len(given) not in (1, 1 + (self.voxel() is not None)):
                raise ValueError("--centre must be a cell; or, for a cone, a row and a cell")
            row, cell = [row, *given][-2:]
            if not 0 <= cell <= readings.cells - 1:
                raise ValueError(
                    f"--centre must be on the detector, from 0 to {readings.cells - 1}"
                )
            if not -readings.rows <= row <= 2 * readings.rows or (readings.rows == 1 and row):
                raise ValueError(f"the row in --centre is far from the scan's {readings.rows} rows")
        return row, cell

    def lean(self, readings: Readings) -> float | None:
        if self.tilt is None:
            return None
        if (tilt := checks.reals(self.tilt, "--tilt")).size != 1 or abs(tilt.item()) > MOST:
            raise ValueError(f"--tilt must be a number of degrees, of at most {MOST:g} either way")
        if tilt.item() and readings.rows == 1:
            raise ValueError("--tilt needs a scan of more than one row")
        return float(tilt.item())

    def turning(self) -> int:
        """The factor of the angles; 0 if it is to be found."""
        return 0 if self.sense is None else SENSES[checks.choice(self.sense, "--sense", SENSES)]

    def rows(self, readings: Readings) -> range:
        """The rows that are wanted, once the keywords are checked against the scan."""
        if checks.integer(self.bin, "--bin", 1) > readings.cells:
            raise ValueError(f"--bin is more than the scan's {readings.cells} cells")
        if self.size is not None:
            checks.integer(self.size, "--size", 1)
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


class Found(NamedTuple):
    """As `Reconstruction` has them."""

    centre: Any
    tilt: float
    angles: Array


class Scan:
    """Reads a sample of the rows, and refuses at once what does not fit in `room` bytes."""

    def __init__(
        self,
        readings: Readings,
        angles: Any,
        request: Request,
        shifts: Any,
        budget: Callable[[Geometry, range], Budget],
    ) -> None:
        self._request, self._side, self._budget = request, request.bin, budget
        given, self._rows = _degrees(angles, readings.views), request.rows(readings)
        self._readings, self.asked, readings.order = readings, self._rows, ascending(given)
        self._angles, self._tilt = given[readings.order], request.lean(readings)
        (self._row, cell), self._sense = request.place(readings), request.turning()
        moves, self._moved = read_shifts(readings, shifts)
        self._cell = provenance.cell_size.get() or (0.0, 0.0)
        self._aspect = self._cell[0] / self._cell[1] if self._cell[1] else 1.0
        readings.alignment = Alignment(shifts=moves, aspect=self._aspect)
        self._height, self._voxel = min(self._side, len(self._rows)), request.voxel()
        self.count, self._source = len(self._rows) // self._height, None
        self._wanted, self._middle = np.arange(self.count), 0.0
        if self._voxel:
            self._source = (request.source_distance or 0.0) / self._voxel / self._side
            self._widen(readings)
        self.survey = Survey(readings, self._rows, self._side)
        self._centre = None if cell is None else self._binned(cell)
        guess = (readings.cells // self._side - 1) / 2 if self._centre is None else self._centre
        self.budget = budget(self._geometry(self._angles, guess), self._rows)
        self.budget.require()
        self._whole: Array | None = None

    def _widen(self, readings: Readings) -> None:
        """A cone needs all rows, around the source's, whose rays cross the wanted slices."""
        middle, side, source = self._row, self._side, self._source or 0.0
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

    def named(self, slices: range) -> str:
        """By their rows of the detector."""
        rows = self.asked[slices.start * self._height : slices.stop * self._height]
        return f"row {rows[0]}" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]}"

    @property
    def voxel(self) -> tuple[tuple[float, float, float] | None, str]:
        """Its widths, if they are known; and their unit, if that is."""
        if not (width := self._voxel or self._cell[1]):
            return None, ""
        height = width * self._aspect * self._height * self.asked.step
        return (height, width * self._side, width * self._side), "" if self._voxel else "um"

    def _axis(self) -> tuple[float, float | None]:
        """The lean, and the axis in bins. A cone's is left open if it can still be found better."""
        readings, centre, tilt = self._readings, self._centre, self._tilt
        if centre is None and not (self.is_cone and (tilt == 0 or readings.rows == 1)):
            centre = self.survey.axis(self._angles, self._source)
        guess = None if centre is None else self._unbinned(centre)
        settled = tilt == 0 or (tilt is not None and self._centre is not None)
        found = None if settled else find_lean(readings, self._angles, guess, self.is_cone)
        tilt = (found.tilt if found else 0.0) if tilt is None else tilt
        if found and self._centre is None:  # It is for the middle row.
            down = self._aspect * (self._row - (readings.rows - 1) / 2)
            return tilt, self._binned(found.centre + down * math.tan(math.radians(tilt)))
        if centre is None and (tilt or not self.is_cone):
            raise ValueError(NO_AXIS)
        return tilt, self._centre if self.is_cone and not tilt else centre

    def _right(self, tilt: float, centre: float | None) -> list[str]:
        readings = self._readings
        if not tilt or centre is None:
            return []
        pivot = self._row, self._unbinned(centre)
        readings.alignment = replace(readings.alignment, tilt=tilt, pivot=pivot)
        self.survey.lean_by(tilt, self._aspect * (np.array(self._rows) - self._row))
        edge = readings.alignment.margin(readings.cells)
        return [_LEANS.format(tilt, self._row, edge)]

    def _find(self, centre: float | None) -> tuple[Geometry, list[str]]:
        if not self.is_cone:
            return self._geometry((self._sense or 1) * self._angles, centre or 0.0), []
        data, width = self.data(range(self.count)), (self._voxel or 0.0) * self._side
        geometry, sense = self.survey.cone(data, self._angles, centre, self._sense, self._geometry)
        return geometry, [sense, f"A voxel is {width:.6g} wide."]

    def _binned(self, cell: float) -> float:
        return (cell + 0.5) / self._side - 0.5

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
        warn(f"opposite views {sign}, so the geometry may be wrong. Check --centre and the angles")

    def model(self, team: Team) -> tuple[Model, Found, list[str]]:
        """With what was found, also in sentences. The first rank does the work."""
        tilt, axis = team.gather(None if team.rank else self._axis())[0]
        leans = self._right(tilt, axis)
        geometry, notes = team.gather(None if team.rank else self._find(axis))[0]
        alignment = self._readings.alignment
        reach = alignment.reach(self._readings.cells) * alignment.moves
        self.budget = replace(self._budget(geometry, self._rows), reach=reach)
        self.budget.require()
        if geometry.radius and self._centre is not None and not (team.rank or tilt):
            self._check_axis(geometry)
        centre = self._unbinned(geometry.centre)
        notes = [*self._moved, *notes, f"The rotation axis is at cell {centre:.2f}.", *leans]
        if geometry.radius:
            notes.append(_WIDER)
        if geometry.size > geometry.cells and not self._request.size:
            notes.append(f"The grid grows to {geometry.size} pixels, to hold the object.")
        rings = None if self._request.rings is None else bool(self._request.rings)
        square = self.survey.mean_square
        place = (self._row, centre) if np.size(self._request.centre) == 2 else centre
        found = Found(place, tilt, geometry.angles[np.argsort(self._readings.order)])
        return Model(geometry, self._side, self._rows.step, rings, square), found, notes
