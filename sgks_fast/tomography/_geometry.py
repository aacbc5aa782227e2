"""The grid and the detector of a solve, which may both reach beyond what was measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._operators import ConeBeam, Operator, ParallelBeam, Slices, as_operator
from .._types import Array
from ._air import FEWEST_CELLS
from ._angles import is_full_turn
from ._fan import Fans

# For an object that is cut off, the grid is this many times as wide as the field of view, so that
# the circle within it still covers the picture's corners.
_WIDER = 1.5
_OFFSET = 0.6  # An axis this far along the detector is put there to widen the field of view.
_MOST_ZOOM = 1.5  # A view is not continued for corners that a near source enlarges more than this.
_MOST_OF_A_CORNER = 0.6  # Of the grid, from the axis. A cone converges as fast without the tips.
_CLEARANCE = 0.9  # The grid's corners may reach this share of the way to the source.


@dataclass(frozen=True)
class Geometry:
    """Lengths are in binned cells, as wide as they are at the axis. So is a voxel."""

    angles: Array
    cells: int
    centre: float
    size: int  # Of the result.
    grid: int  # Of the solve.
    pads: tuple[int, ...] = (0, 0)  # The cells that are added to a view on each side.
    radius: float = 0.0  # An object that is cut off is continued as far as this from the axis.
    source: float | None = None  # Its distance from the axis, for a cone or a fan.
    middle: float = 0.0  # Of a cone: the source's row, less the middle one of those that are used.
    long: bool = False  # Of a cone: whether the object goes on above or below the detector.
    fans: bool = False  # Of a cone: whether its rows are so near the source's as to be fans.
    capped: bool = False  # Of a cone: whether its views are continued by further rows.

    @property
    def width(self) -> int:
        """Of the continued detector."""
        return self.cells + sum(self.pads)

    @property
    def places(self) -> Array:
        """Of the continued detector's cells, from the axis."""
        return np.arange(self.width) - self.pads[0] - self.centre

    @property
    def seen(self) -> Array:
        """The `places` of the measured cells."""
        return self.measured(self.places)

    def heights(self, rows: int) -> Array:
        """Of a cone's rows, from the source's."""
        return np.arange(rows) - (rows - 1) / 2 - self.middle

    def spare(self, rows: int) -> int:
        """The slices above, and below, that the outermost rays cross on the far side."""
        if not (self.source and self.is_cone(rows) and self.long):
            return 0
        return math.ceil((rows / 2 + abs(self.middle)) * self.grid / 2 / self.source)

    def _lopsided(self, rows: int) -> int:
        """Slices to add after those of the rows, or before them, to centre all on the source."""
        return round(2 * self.middle) if self.is_cone(rows) else 0

    def shape(self, rows: int) -> tuple[int, int, int]:
        """Of the unknown."""
        return rows + 2 * self.spare(rows) + abs(self._lopsided(rows)), self.grid, self.grid

    def is_cone(self, rows: int) -> bool:
        return self.source is not None and rows > 1 and not self.fans

    def caps(self, rows: int) -> tuple[int, int]:
        """The rows to add before a cone's and after them, so that each view sees the whole grid."""
        if not (self.source and self.is_cone(rows) and self.capped):
            return 0, 0
        zoom = min(self.source / (self.source - self.grid / 2), _MOST_ZOOM)
        half = zoom * self.shape(rows)[0] / 2 - rows / 2
        return max(math.ceil(half - self.middle), 0), max(math.ceil(half + self.middle), 0)

    def operator(self, rows: int) -> Operator:
        centre = self.centre + self.pads[0]
        if self.source is None:
            beam = Slices(ParallelBeam(self.grid, self.angles, self.width, centre=centre), rows)
            return as_operator(beam, "A")
        if not self.is_cone(rows):
            return Fans(self.grid, self.angles, self.places, self.source, rows)
        before, after = self.caps(rows)
        cone = ConeBeam(
            self.shape(rows),
            self.angles,
            (before + rows + after, self.width),
            source_distance=self.source,
            detector_distance=self.source,
            centre=np.array([before + (rows - 1) / 2 + self.middle, centre]),
        )
        return as_operator(cone, "A")

    def arranged(self, sinograms: Array) -> Array:
        """In the order of the operator's data; or back again."""
        return sinograms if self.source is None or self.fans else sinograms.swapaxes(0, 1)

    def projected(self, x: Array, rows: int) -> Array:
        """Ax, as (row, view, cell) on the continued detector."""
        shape = rows + sum(self.caps(rows)), self.angles.size, self.width
        order = self.arranged(np.broadcast_to(0.0, shape)).shape
        return self.arranged((self.operator(rows) @ x.ravel()).reshape(order))

    def measured(self, continued: Array) -> Array:
        return continued[..., self.pads[0] :][..., : self.cells]

    def cropped(self, x: Array, rows: int) -> Array:
        """A slice for each row, of the result's size."""
        inside = slice((self.grid - self.size) // 2, (self.grid + self.size) // 2)
        first = self.spare(rows) + max(-self._lopsided(rows), 0)
        return x.reshape(self.shape(rows))[first:][:rows, inside, inside]

    def coarser(self, factor: float) -> "Geometry":
        """With cells that many times as wide."""
        size, grid, pads = (
            np.ceil(np.divide(n, factor)).astype(int).tolist()
            for n in (self.size, self.grid, self.pads)
        )
        return replace(
            self,
            cells=int(self.cells / factor),
            centre=(self.centre + 0.5) / factor - 0.5,
            size=size,
            grid=grid + (grid - size) % 2,
            pads=tuple(pads),
            radius=self.radius / factor,
            source=self.source and self.source / factor,
            middle=self.middle / factor,
            capped=False,
        )


def fitted(
    angles: Array,
    shadow: Array,
    centre: float,
    size: int | None,
    source: float | None,
    beyond: float = math.inf,
) -> Geometry:
    """One that holds the object. `shadow` says which cells it ever shades.

    If it is cut off, it is known to end within `beyond` of the axis.
    """
    cells, full = shadow.size, is_full_turn(angles)
    sides = centre + 0.5, cells - 0.5 - centre
    far = max(sides)
    offset = full and far > _OFFSET * cells  # The opposite views then stand in on the near side.
    own = [side == far or not offset for side in sides]
    cut = cells >= FEWEST_CELLS and shadow[[0, -1]][own].any()
    reach = np.abs(np.flatnonzero(shadow) - centre).max(initial=0) + 0.5
    field = 2 * math.ceil(far - cells / 2) + cells
    size = size or (field if offset or (full and 2 * reach > cells + 1) else cells)
    grid = max(size, field) if 2 * reach > size + 1 else size
    if cut:
        grid = max(size, math.ceil(min(field * _WIDER, 2 * beyond + 2)))
    if source is not None:
        grid = max(min(grid, int(_CLEARANCE * math.sqrt(2) * source)), size)
    grid += (grid - size) % 2
    # Rays beyond the object meet only air. With them every view sees the corners of the grid, which
    # would otherwise fill with waves and take most of the iterations.
    corner = grid * (_MOST_OF_A_CORNER if source else 0.5**0.5)
    corner *= min((1 - min(corner / source, _CLEARANCE) ** 2) ** -0.5, _MOST_ZOOM) if source else 1
    radius = max(grid / 2 - 1, far + 1) * cut
    wanted = (max(math.ceil(max(corner, radius) - side), 0) for side in sides)
    pads = tuple(mine * pad for mine, pad in zip(own, wanted, strict=True))
    return Geometry(angles, cells, centre, size, grid, pads, float(radius), source, capped=True)
