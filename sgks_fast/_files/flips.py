"""How an NXtomo detector is mounted, as ESRF's nxtomo library records it."""

from typing import Any

import numpy as np

from .hdf5 import find, text

_SMALL = 5.0  # Degrees. A smaller turn is a misalignment, which the data shows better.
# What half a turn about x, y or z reverses: the rows, and the cells. ESRF had x along the beam and
# z upwards until version 2 of its format, and has McStas's z along the beam and y upwards since.
_OLD = (True, True), (True, False), (False, True)
_MCSTAS = (True, False), (False, True), (True, True)


def _turns(group: Any) -> dict[int, tuple[str, bool]]:
    """For each axis with a rotation: its name, and whether that is half a turn."""
    found = dict[int, tuple[str, bool]]()
    for each in map(group.get, group) if hasattr(group, "keys") else ():
        if each is None or text(each.attrs.get("transformation_type")) != "rotation":
            continue
        angle = float(np.ravel(each[()])[0])
        angle = np.degrees(angle) if text(each.attrs.get("units")).startswith("rad") else angle
        vector, half = np.ravel(each.attrs.get("vector", 0)), abs(angle % 360 - 180) < _SMALL
        along = vector.dtype.kind in "iuf" and vector.size == 3 and np.count_nonzero(vector) == 1
        if not (half and along) and abs((angle + 180) % 360 - 180) >= _SMALL:
            raise ValueError(
                f"{each.name} turns the detector by {angle:g} degrees, which is no flip"
            )
        if along:
            axis = int(np.flatnonzero(vector)[0])
            found[axis] = each.name, half != found.get(axis, ("", False))[1]
    return found


def _frame(entry: Any, turns: dict[int, tuple[str, bool]]) -> tuple[tuple[bool, bool], ...]:
    """The old frame's files have turns about y and z, and the new one's about x and y."""
    version = text(entry.attrs.get("version"))
    if text(entry.attrs.get("NeXus_Coordinate_System")) == "McStas":
        return _MCSTAS
    if (0 in turns) != (2 in turns):
        return _MCSTAS if 0 in turns else _OLD
    if version[:1].isdigit():
        return _OLD if version[0] in "01" else _MCSTAS
    names = " and ".join(name for name, half in turns.values() if half)
    raise ValueError(
        f"{names} flips the detector, but the file does not say which axis is up: give its entry "
        "the attribute NeXus_Coordinate_System = McStas, or its detector x_flipped and y_flipped"
    )


def flips(entry: Any, detector: Any) -> tuple[bool, bool]:
    """Whether the rows are stored in reverse, and whether the cells are."""
    plain = [find(detector, f"{axis}_flipped") for axis in "yx"]
    if any(each is not None for each in plain):
        rows, cells = (text(each).lower() in ("true", "1", "1.0") for each in plain)
        return rows, cells
    turns, rows, cells = _turns(find(detector, "transformations")), False, False
    for axis in (axis for axis, (_, half) in turns.items() if half):
        more = _frame(entry, turns)[axis]
        rows, cells = rows != more[0], cells != more[1]
    return rows, cells
