"""Scans in NeXus: NXtomo, and any other entry whose detector has an `image_key`."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from .flips import flips
from .hdf5 import Frames, cell_size, find, moves, numbers, text
from .scan import Flipped, ScanFile, in_degrees

_PROJECTION, _FLAT, _DARK, _ALIGNMENT = 0, 1, 2, -1  # Key 3 marks a frame that is invalid.
_DEPTH = 2  # Of an entry: at the root, or one within that.
_ANGLE = re.compile("theta|angle|rot", re.I)
_SAME = 0.05  # Degrees between a motor's readings and its settings.


def _groups(parent: Any) -> list[Any]:
    return [each for each in map(parent.get, parent) if hasattr(each, "keys")]


def _detectors(entry: Any, depth: int = _DEPTH) -> Iterator[tuple[Any, Any]]:
    """Each detector with an image_key, after its entry."""
    for group in _groups(entry):
        if text(group.attrs.get("NX_class")) == "NXinstrument" or group.name.endswith(
            "/instrument"
        ):
            keyed = (d for d in _groups(group) if d.get("image_key", getlink=True) is not None)
            yield from ((entry, detector) for detector in keyed)
        elif depth:
            yield from _detectors(group, depth - 1)


def _frames(entry: Any, detector: Any) -> Any:
    for group, path in ((detector, "data"), (entry, "data/data")):
        if getattr(find(group, path), "ndim", 0) == 3:
            return numbers(group, path, (3,))
    return None


def _choose(root: Any) -> tuple[Any, Any, Any] | None:
    """The one scan below the root. Those defined as NXtomo come first."""
    found, faults = dict[Any, tuple[Any, Any, Any]](), list[ValueError]()
    pairs = list(_detectors(root))
    defined = [pair for pair in pairs if text(pair[0].get("definition")) == "NXtomo"]
    for entry, detector in defined or pairs:
        try:
            if (data := _frames(entry, detector)) is not None:
                found.setdefault(data, (entry, detector, data))
        except ValueError as fault:  # Diamond's monitors have keys too, and files of their own.
            faults.append(fault)
    if len(found) > 1:
        names = " or ".join(f"FILE:{entry.name[1:]}" for entry, *_ in found.values())
        raise ValueError(f"it holds {len(found)} scans: choose one with {names}")
    if faults and not found:
        raise ValueError("; ".join(map(str, faults)))
    return next(iter(found.values()), None)


def _angles(entry: Any, chosen: Array, frames: int, notes: list[str]) -> Array:
    standard = (numbers(entry, f"{name}/rotation_angle", (1,)) for name in ("sample", "data"))
    found: list[Any] = [next((each for each in standard if each is not None), None)]
    if found[0] is None:
        plots = (g for g in _groups(entry) if text(g.attrs.get("NX_class")) == "NXdata")
        named = [(group, name) for group in plots for name in group if _ANGLE.search(name)]
        found = [g[name] for g, name in named if getattr(g.get(name), "shape", 0) == (frames,)]
        for group, name in () if found else named:
            find(group, name)  # It names a missing file.
    if not found or any(not np.allclose(each, found[0], atol=_SAME) for each in found[1:]):
        raise ValueError(f"{entry.name} has no rotation_angle that is beyond doubt: give --angles")
    values, units = found[0][()], text(found[0].attrs.get("units"))
    values = values[chosen] if values.size == frames else values
    return in_degrees(values, units, chosen.size, found[0].name[1:], notes)


def _moves(entry: Any, chosen: Array, frames: int, cell: Any) -> dict[str, Array]:
    """Of the projections. Flats may move freely, and a motor's zero means nothing."""
    found = {}
    for axis in "xyz":
        if (record := numbers(entry, f"sample/{axis}_translation", (0, 1))) is not None:
            cells = cells[chosen] if len(cells := moves(record, cell, False)) == frames else cells
            found[record.name[1:]] = cells - np.sort(cells, axis=0)[(len(cells) - 1) // 2]
    return found


def _cell(entry: Any, detector: Any, magnification: float) -> tuple[float, float] | None:
    """At the sample."""
    given = cell_size(entry, ["sample/{}_pixel_size"])
    given = given or cell_size(detector, ["{}_magnified_pixel_size"])
    if given or not (own := cell_size(detector, ["{}_pixel_size"])):
        return given
    return own[0] / magnification, own[1] / magnification


def read(root: Any, magnification: float) -> ScanFile | None:
    """None if there is no such entry. The magnification is that of a cone."""
    if (found := _choose(root)) is None:
        return None
    entry, detector, data = found
    keys, control = (numbers(detector, name, (1,)) for name in ("image_key", "image_key_control"))
    if keys is None or keys.size != len(data):
        raise ValueError(
            f"{detector.name}/image_key must have a key for each of {len(data)} frames"
        )
    keys = keys[()]
    if control is not None and control.size == keys.size:
        keys = np.where(control[()] == _ALIGNMENT, _ALIGNMENT, keys.astype(int))
    chosen, *fields = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    if not chosen.size:
        raise ValueError(f"{detector.name}/image_key marks no frame as a projection")
    flats, darks = (Frames(data, chosen=each) if each.size else None for each in fields)
    angles = partial(_angles, entry, chosen, len(data), notes := list[str]())
    scan = ScanFile("NeXus", Frames(data, chosen=chosen), angles, flats, darks, notes=notes)
    if any(flipped := flips(entry, detector)):
        sides = (name for name, flip in zip(("rows", "cells"), flipped, strict=True) if flip)
        notes.append(
            f"By the file the detector is flipped, so its {' and '.join(sides)} are reversed."
        )
        for name in ("projections", "flats", "darks"):
            setattr(scan, name, (frames := getattr(scan, name)) and Flipped(frames, *flipped))
    scan.cell = _cell(entry, detector, magnification)
    scan.moves = partial(_moves, entry, chosen, len(data), scan.cell)
    return scan
