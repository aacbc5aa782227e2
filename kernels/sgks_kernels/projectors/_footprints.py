"""The shadows that voxels cast across a flat detector, from a source on a circle.

The shadow of a square is a trapezoid: the convolution of the shadows of its two sides. A cell
weighs a voxel by its share of that (Long, Fessler and Balter 2010). Neighbouring shadows add up
to an even one, so there is no moiré, whatever the size of the cells.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling._compile import inline, serial
from ..compiling._types import Floats, Ints

RUN = 256  # Voxels in a plane whose footprints are made together, in the lanes of vectors.
_THINNEST = 1e-30  # Of a side's shadow, in cells: it is divided by.
_RANGE = 1e30  # Of lengths, within which no product of them overflows.


class Plan(NamedTuple):
    """The geometry of a cone or a fan. Products only read it."""

    nz: int  # The volume's slices, rows and columns.
    ny: int
    nx: int
    rows: int  # Of the detector.
    columns: int
    source: float  # Its distance from the axis, in voxels.
    focus: float  # Its distance from the detector, in cells.
    # For each view: cos θ, sin θ, and the row and column, from the detector's edges, of the axis.
    views: Floats
    top: int  # The first row that the volume can shade.
    height: int  # The number of those rows.


@serial
def cone_plan(
    shape: tuple[int, int, int],
    angles: Floats,
    cells: tuple[int, int],
    source_distance: float,
    detector_distance: float,
    spacing: float,
    centres: Floats,
) -> Plan:
    """The `plan` of a `ConeBeam`.

    `shape` is the tuple (slices, rows, columns), and `cells` is the detector's (rows, columns).
    `angles` has one entry for each view, in degrees, and `centres` is (views, 2). A fan has one
    slice, and one row of cells.
    """
    source, focus = float(source_distance), detector_distance / spacing
    if min(min(shape), min(cells), angles.size) < 1 or centres.shape != (angles.size, 2):
        raise ValueError("a beam needs voxels, cells, and a row and a column for each angle")
    if not (0 < source < _RANGE and 1 / _RANGE < focus < _RANGE):
        raise ValueError("the distances and the spacing must be positive, and of a sensible size")
    views, top, bottom = np.empty((angles.size, 4)), float(cells[0]), 0.0
    for view in range(angles.size):
        turn = math.radians(angles[view] % 360)
        row, column = centres[view, 0] + 0.5, centres[view, 1] + 0.5
        if not abs(turn) + abs(row) + abs(column) < _RANGE:
            raise ValueError("angles and centres must be finite")
        cos, sin = math.cos(turn), math.sin(turn)
        views[view, 0], views[view, 1], views[view, 2], views[view, 3] = cos, sin, row, column
        nearest = source - (abs(cos) * shape[1] + abs(sin) * shape[2]) / 2
        if not nearest > 0:
            raise ValueError("the source must be outside the volume")
        half = shape[0] / 2 * focus / nearest
        top, bottom = min(top, row - half), max(bottom, row + half)
    first, end = int(max(top, 0.0)), math.ceil(min(bottom, float(cells[0])))
    (nz, ny, nx), (rows, columns) = shape, cells
    return Plan(nz, ny, nx, rows, columns, source, focus, views, first, max(end - first, 0))


@inline
def within(value: float, most: float) -> float:
    """Clipped to [0, most], in two instructions: `min` and `max` would look for NaN."""
    value = value if value > 0 else 0.0
    return value if value < most else most


@serial
def footprint_buffers(plan: Plan) -> tuple[Floats, Ints, Floats]:
    """For `footprints`. Only as many rows of weights are touched as the widest shadow needs."""
    return np.zeros((9, RUN)), np.empty((2, RUN), np.int32), np.empty((plan.columns, RUN))


@serial
def place(plan: Plan, top: int, left: int, rows: int, columns: int, shapes: Floats) -> int:
    """Choose the tile of pixels for `footprints`, row by row. Returns how many lie in the grid."""
    ny, nx, count = plan.ny, plan.nx, 0
    for row in range(top, min(top + rows, ny)):
        for column in range(left, min(left + columns, nx)):
            shapes[0, count], shapes[1, count] = column - (nx - 1) / 2, (ny - 1) / 2 - row
            count += 1
    return count


@serial
def footprints(
    plan: Plan, view: int, count: int, shapes: Floats, spans: Ints, weights: Floats
) -> int:
    """Pixel j shades spans[1, j] cells from spans[0, j] on, by weights[:, j]. Returns the most.

    Also shapes[2, j] is its zoom, in cells for each voxel. The weights add up to that.
    """
    cos, sin, centre = plan.views[view, 0], plan.views[view, 1], plan.views[view, 3]
    source, focus, cells, most = plan.source, plan.focus, float(plan.columns), 0
    flat, ends = shapes.reshape(-1), spans.reshape(-1)  # Fixed offsets show LLVM that none overlap.
    for j in range(count):
        x, y = flat[j], flat[RUN + j]
        near = 1 / (source + x * sin - y * cos)
        zoom, tangent = focus * near, (x * cos + y * sin) * near
        one, other = zoom * abs(cos - tangent * sin), zoom * abs(sin + tangent * cos)
        long, short = one if one > other else other, (other if one > other else one) + _THINNEST
        left = centre + focus * tangent - (long + short) / 2
        first = np.floor(within(left, cells))
        ends[j] = np.int32(first)
        ends[RUN + j] = np.int32(np.ceil(within(left + long + short, cells)) - first)
        flat[2 * RUN + j], flat[3 * RUN + j] = zoom, first - left
        flat[4 * RUN + j], flat[5 * RUN + j] = long, short
        flat[6 * RUN + j] = zoom / (long * short)
    for j in range(count):
        most = max(most, ends[RUN + j])
    for edge in range(most + 1):
        for j in range(count):
            at, long, short = flat[3 * RUN + j] + edge, flat[4 * RUN + j], flat[5 * RUN + j]
            rising, falling = within(at, short), within(at - long, short)
            area = (rising - falling) * (rising + falling) / 2 + short * within(at - short, long)
            flat[8 * RUN + j] = flat[6 * RUN + j] * (area - flat[7 * RUN + j])
            flat[7 * RUN + j] = area
        if edge:
            for j in range(count):
                weights[edge - 1, j] = flat[8 * RUN + j]
    return most


@inline
def slant(plan: Plan, across: float, up: float) -> float:
    """The length of the ray to a point, that many cells from the axis's, over the central ray's."""
    return math.sqrt(1 + (across * across + up * up) * (1 / plan.focus**2))


@serial
def require_sizes(plan: Plan, voxels: int, rays: int) -> None:
    if voxels != plan.nz * plan.ny * plan.nx or rays != len(plan.views) * plan.rows * plan.columns:
        raise ValueError("x and y must have the sizes that the plan was made for")
