"""The flags that say where a scan lies, and the scan that they give."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._files import Source, exchange, hdf5, nexus, stacks
from .._files.image import TIFF_MAGIC
from .._files.scan import ScanFile, in_degrees
from .._types import Array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scan", help="Data Exchange or NeXus; or TIFF: a folder, a stack or one sinogram"
    )
    group = parser.add_argument_group("what the scan's file does not say")
    for name in ("flats", "darks"):
        group.add_argument(
            f"--{name}", nargs="+", type=Path, metavar="TIFF", help="files or a folder"
        )
    group.add_argument("--angles", help="FIRST:LAST in degrees, or a file with one for each view")
    group.add_argument("--values", choices=("counts", "transmission", "integrals"))
    group.add_argument(
        "--shifts", help="a file with the sample's move in each view, in cells; or ignore"
    )


def _from_hdf5(file: object, name: str | None, magnification: float) -> ScanFile:
    if (root := hdf5.find(file, name or "")) is None or not hasattr(root, "keys"):
        raise ValueError(f"it has no group {name}")
    group = root if name and "exchange" in name else hdf5.find(root, "exchange")
    if scan := nexus.read(root, magnification) if group is None else exchange.read(group):
        return scan
    for child in root:
        hdf5.find(root, child)  # It names a missing file.
    raise ValueError("it has no exchange/data, as in Data Exchange, and no image_key, as in NeXus")


def _is_tiff(path: Path) -> bool:
    if path.is_dir():
        return True
    with path.open("rb") as stream:
        return stream.read(4) in TIFF_MAGIC


def _angles(given: str, scan: ScanFile) -> Array:
    views = scan.projections.shape[0]
    if ends := re.fullmatch(r"([-+.\deE]+):([-+.\deE]+)", given.strip()):
        if scan.gap:
            raise ValueError(f"{scan.gap}, so give --angles a file with one angle for each view")
        return np.linspace(float(ends[1]), float(ends[2]), views)
    source = Source.parse(given.strip())
    scan.files.append(source.file.origin)
    return in_degrees(source.read("angles", size=views), "", views, str(source.path), scan.notes)


def shifts(given: str | None, scan: ScanFile) -> Any:
    """As `reconstruct` takes them."""
    if given in (None, "ignore"):
        return None if given else scan.moves()
    source = Source.parse(given)
    scan.files.append(source.file.origin)
    return source.read("shifts")


def _completed(scan: ScanFile, arguments: argparse.Namespace) -> tuple[ScanFile, Array]:
    if arguments.values not in (None, "counts"):
        scan.flats = scan.darks = None
    scan.values = arguments.values or scan.values
    for name in ("flats", "darks"):
        if files := stacks.listed(getattr(arguments, name) or ()):
            setattr(scan, name, stacks.Stack(files, fields=True))
            scan.files += files
    return scan, scan.angles() if arguments.angles is None else _angles(arguments.angles, scan)


@contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[tuple[ScanFile, Array]]:
    """The scan, and its angles in degrees."""
    source = Source.parse(arguments.scan)
    if _is_tiff(source.path):
        fields = stacks.listed([*(arguments.flats or ()), *(arguments.darks or ())])
        yield _completed(stacks.read(source.path, fields), arguments)
        return
    with hdf5.open_file(source.path) as file:
        try:
            distances = arguments.detector_distance or 0.0, arguments.source_distance or 0.0
            magnification = distances[0] / distances[1] if min(distances) > 0 else 1.0
            scan = _from_hdf5(file, source.name, magnification)
        except ValueError as error:
            raise ValueError(f"cannot read a scan from {source.path}: {error}") from None
        scan.files += [source.path, *hdf5.files_behind(file)]
        yield _completed(scan, arguments)


def described(scan: ScanFile, angles: Array) -> str:
    """What was read, in a sentence."""
    views, *frame = scan.projections.shape
    parts = [f"{views} views of {' × '.join(map(str, frame))} {scan.values or 'counts'}"]
    parts.append(f"from {angles[0]:g} to {angles[-1]:g} degrees")
    for name, field in (("flat", scan.flats), ("dark", scan.darks)):
        if isinstance(field, float):
            parts.append(f"a {name} of {field:g}")
        else:
            count = 0 if field is None else field.shape[0]
            parts.append(f"{count or 'no'} {name}{'s' * (count != 1)}")
    return f"Read {scan.kind}: {', '.join(parts)}."
