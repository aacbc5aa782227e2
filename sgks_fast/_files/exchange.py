"""Scans in Data Exchange (De Carlo and others 2014), with the additions that dxchange reads."""

import re
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from .hdf5 import Frames, cell_size, find, moves, numbers, text
from .scan import ScanFile, in_degrees

_SETTINGS = "process/acquisition"
_CELLS = (
    "measurement/instrument/detection_system/objective/resolution",
    "measurement/instrument/detector/actual_pixel_size_{}",
    "measurement/instrument/detector/{}_actual_pixel_size",
)
_INTEGRALS = re.compile(r"integral|attenuation|absorbance|\b(minus.?)?(log|ln)\b", re.I)
_TRANSMISSION = re.compile(r"transmi|normali[sz]ed", re.I)


def _axes(dataset: Any) -> tuple[str, tuple[int, ...]]:
    """The name of the axis of frames, and the places of that, of the rows and of the cells."""
    names = re.findall(r"[^\s:,]+", text(dataset.attrs.get("axes"))) or ["theta", "y", "x"]
    others = [name for name in names if name.lower() not in ("y", "x")]
    if len(names) == 3 and len(others) == 1:
        lower = [name.lower() for name in names]
        return others[0], (names.index(others[0]), lower.index("y"), lower.index("x"))
    if len(names) != 3 or any(re.search("theta|angle", name, re.I) for name in names[1:]):
        raise ValueError(f"{dataset.name} has the axes {':'.join(names)}, not a view, y and x")
    return names[0], (0, 1, 2)


def _setting(file: Any, *paths: str) -> Any:
    """The first of some single numbers that is recorded."""
    found = (numbers(file, f"{_SETTINGS}/{path}", (0, 1)) for path in paths)
    return next((each for each in found if each is not None and each.size == 1), None)


def _field(group: Any, name: str, role: str, frame: tuple[int, ...]) -> Any:
    """Frames; or the value that stands in where there are none, or one of zeros."""
    dataset = frames = numbers(group, name, (2, 3))
    if dataset is not None:
        frames = Frames(dataset, _axes(dataset)[1]) if dataset.ndim == 3 else dataset[()][None]
        if frames.shape[1:] != frame:
            raise ValueError(
                f"{dataset.name} has shape {dataset.shape}, but the projections are "
                f"{frame[0]} × {frame[1]}"
            )
    if frames is not None and (frames.shape[0] > 1 or frames[:].any()):
        return frames
    value = _setting(group.file, f"{role}_fields/{role}_field_value")
    return None if value is None else float(np.ravel(value)[0]) or None


def _angles(group: Any, data: Any, notes: list[str]) -> Array:
    name, order = _axes(data)
    views, scales = data.shape[order[0]], data.dims[order[0]].values()
    named = (numbers(group, each, (1, 2)) for each in dict.fromkeys((name, "theta")))
    if (theta := next((each for each in (*named, *scales) if each is not None), None)) is not None:
        return in_degrees(theta[()], text(theta.attrs.get("units")), views, theta.name[1:], notes)
    start, step, end = (
        _setting(group.file, f"rotation/rotation_{word}", f"rotation/{word}")
        for word in ("start", "step", "end")
    )
    if start is None or (spacing := end if step is None else step) is None:
        notes.append("The file has no angles, so by its format they run evenly from 0 to 180.")
        return np.linspace(0, 180, views)
    first, other = np.ravel(start)[0], np.ravel(spacing)[0]
    angles = np.linspace(first, other, views) if step is None else first + other * np.arange(views)
    return in_degrees(angles, text(spacing.attrs.get("units")), views, spacing.name[1:], notes)


def _moves(group: Any, cell: tuple[float, float] | None) -> dict[str, Array]:
    records = (numbers(group, f"data_shift_{axis}", (0, 1, 2)) for axis in "xy")
    return {each.name[1:]: moves(each, cell) for each in records if each is not None}


def read(group: Any) -> ScanFile:
    """From the group `exchange`."""
    if (data := numbers(group, "data", (3,))) is None:
        raise ValueError(f"it has no {group.name[1:]}/data, as Data Exchange scans do")
    projections, notes = Frames(data, _axes(data)[1]), list[str]()
    flats = _field(group, "data_white", "flat", projections.shape[1:])
    darks = _field(group, "data_dark", "dark", projections.shape[1:])
    said = text(data.attrs.get("description", find(group, "description")))
    counted, values = data.dtype.kind != "f" or "count" in text(data.attrs.get("units")), None
    if _INTEGRALS.search(said) and not counted:
        if flats is not None and not np.allclose(flats if np.isscalar(flats) else flats[:1], 1):
            notes.append(f"The data is described as {said!r}, but has flats, so it is counts.")
        else:
            values, flats, darks = "integrals", None, None
    elif _TRANSMISSION.search(said) and not counted and flats is None and darks is None:
        values = "transmission"
    angles = partial(_angles, group, data, notes)
    scan = ScanFile("Data Exchange", projections, angles, flats, darks, values, notes=notes)
    scan.cell = cell_size(group.file, _CELLS)
    scan.moves = partial(_moves, group, scan.cell)
    return scan
