"""What the projectors share: the checks of a scan's geometry."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._types import Array


def _frozen(value: Any, name: str) -> Array:
    array = checks.reals(value, name).copy(order="C")
    array.flags.writeable = False
    return array


def read_angles(angles: Any) -> Array:
    """A private vector of at least one."""
    array = _frozen(angles, "angles")
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise ValueError(f"angles must hold one number for each view, but has shape {array.shape}")
    return array.reshape(-1)


def read_centres(centre: Any, cells: tuple[int, ...], views: int) -> Array:
    """The cell of the axis, as (view, detector axis). By default it is the middle one."""
    array = _frozen((np.array(cells) - 1) / 2 if centre is None else _paired(centre), "centre")
    one = f"a {'number' if len(cells) == 1 else '(row, column)'}"
    if len(cells) == 1 and array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.shape not in ((len(cells),), (1, len(cells)), (views, len(cells))):
        raise ValueError(
            f"centre must be {one}, or {one} for each of the {views} views, but has shape "
            f"{np.shape(_paired(centre))}"
        )
    return np.broadcast_to(array, (views, len(cells)))


def _paired(centre: Any) -> Any:
    """A tuple (rows, columns), of which one or both differ from view to view, as pairs."""
    if isinstance(centre, tuple) and len(centre) == 2:
        rows, columns = (checks.reals(part, "centre") for part in centre)
        if {rows.ndim, columns.ndim} == {0, 1} or (
            rows.ndim == 1 and 2 != rows.size == columns.size
        ):
            return np.column_stack(np.broadcast_arrays(rows, columns))
    return centre


def require_rays(low: Array, high: Array, centres: Array, cells: tuple[int, ...]) -> None:
    """Refuse a scan in which no view sees the grid, whose shadow is from `low` to `high`.

    Those are counted in cells from the axis, and broadcast against the centres.
    """
    seen = (centres + high > -0.5) & (centres + low < np.array(cells) - 0.5)
    if not seen.all(axis=1).any():
        raise ValueError(
            f"no ray meets the grid: centre puts the axis at cell {centres[0].squeeze().tolist()} "
            f"of a detector with {' × '.join(map(str, cells))} cells"
        )
