"""sgks ct: a volume from a scan."""

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any

from .._files import atomically, images, provenance
from .._files.image import Image
from .._files.volumes import check_volume_destination
from .._runtime.interrupts import salvaged
from .._runtime.join import join
from .._runtime.notice import notice
from ..tomography import reconstruct
from ..tomography._scan import SENSES
from . import launcher, objective, pictures, scans

_PROCESS = 4e8  # Bytes that the program holds before any data, at the peak of compiling.
_PASSED = "centre", "tilt", "sense", "size", "bin", "slices", "rings", "output", "memory"
_CONE = "source_distance", "detector_distance", "cell"


def _rows(text: str) -> slice:
    try:
        numbers = [int(part) if part else None for part in text.split(":")]
        if len(numbers) == 1 and numbers[0] is not None:
            return slice(numbers[0], numbers[0] + 1 or None)
        if len(numbers) in (2, 3) and (len(numbers) == 2 or (numbers[2] or 0) > 0):
            return slice(*numbers)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("give a row, or rows as in 100:164 or 0:512:8")


def _centre(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.strip("()[] ").split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give a cell, or a row and a cell as in 510,498.5"
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _bytes_for_data(text: str) -> float:
    if not (size := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])(I?))?B?", text.upper())):
        raise argparse.ArgumentTypeError("give a size, as in 800M or 8G")
    total = float(size[1]) * (1024 if size[3] else 1000) ** " KMGT".index(size[2] or " ")
    if total <= _PROCESS:
        raise argparse.ArgumentTypeError(
            f"the program itself needs {_PROCESS / 1e6:.0f}M of memory"
        )
    return float(total - _PROCESS)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "ct",
        help="reconstruct a parallel-, fan- or cone-beam scan",
        description="The volume is (slice, row, column), and holds the attenuation over the width "
        "of one detector cell. A run that was cut short goes on from its finished slabs.",
    )
    scans.add_arguments(parser)
    pictures.add_arguments(parser, ".tif, .npy, .h5 or .fits (default: SCAN-volume.tif)")
    parser.add_argument(
        "--centre",
        "--center",
        type=_centre,
        help="the axis's cell, from 0 and before binning; or ROW,CELL that a cone's source faces",
    )
    parser.add_argument("--tilt", type=float, help="the degrees by which the axis leans")
    parser.add_argument("--size", type=int, help="pixels across, each as wide as a binned cell")
    parser.add_argument("--bin", type=int, default=1, help="average this many cells and rows")
    parser.add_argument("--slices", type=_rows, help="rows, as in 100:164")
    parser.add_argument(
        "--rings",
        action=argparse.BooleanOptionalAction,
        help="suppress rings (default: if any show)",
    )
    parser.add_argument(
        "--memory", type=_bytes_for_data, help="the most to use, as in 8G (default: what is free)"
    )
    cone = parser.add_argument_group("a cone or a fan, in any one unit of length")
    cone.add_argument("--source-distance", type=float, help="from the source to the axis")
    cone.add_argument("--detector-distance", type=float, help="from the source to the detector")
    cone.add_argument("--cell", type=float, help="the width of a detector cell")
    cone.add_argument("--sense", choices=SENSES, help="of the angles (default: the one that fits)")
    objective.add_run_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    world, say = launcher.world(), partial(print, flush=True)
    notice.wanted = notice.wanted and not launcher.is_spoken_for()
    with join(world) as team, scans.opened(arguments) as (scan, angles):
        first = scan.files[0].resolve()
        name = first.parent.name if Path(arguments.scan).is_dir() else Path(arguments.scan).stem
        arguments.output = arguments.output or images.derived_name(name, "-volume.tif")
        shifts = scans.shifts(arguments.shifts, scan)
        check_volume_destination(arguments.output, scan.files)
        pictures.check_preview(arguments, scan.files)
        options = objective.run_options(arguments) | {
            key: getattr(arguments, key) for key in _PASSED + _CONE
        }
        options |= {"flats": scan.flats, "darks": scan.darks, "values": scan.values}
        options["shifts"] = shifts
        provenance.cell_size.set(scan.cell)
        team.sum(0)  # A rank that has failed would never come to the next exchange.
        if not team.rank:
            say(scans.described(scan, angles), *scan.notes, sep="\n")
        result = salvaged(reconstruct, scan.projections, angles, comm=world, report=say, **options)
        if team.rank:
            return objective.status(result)
    remarks = []
    if arguments.png:
        try:
            atomically(arguments.png, images.preview_writer(Image(result.volume, "ZYX")))
        except OSError as error:  # The volume is written, so this is no cause for status 2.
            remarks.append(f"Did not write {arguments.png}: {error.strerror}.")
    shape = " × ".join(map(str, result.volume.shape))
    subject = f"{shape} voxels, {result.dropped:,} readings dropped"
    return objective.conclude(result, subject, arguments.output, *remarks, lacking=bool(remarks))
