"""sgks ct: a volume from a parallel-beam scan."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._files.exchange import Scan
from .._files.extras import library
from .._input import checks
from .._operators import Gradient, Slices
from .._runtime.team import Team, join
from .._types import Array
from ..problems import parallel_beam
from . import launcher, objective, pictures
from .axis import find_axis

# A view's rays have 4/π entries for each pixel, each stored in CSR and again in blocks.
_BYTES_PER_PIXEL_AND_VIEW = 1.28 * (12 + 11)
# Vectors as long as x, and as long as b, that a run holds; and what each option adds, as measured.
_VECTORS = {"given": (26, 9), "rule": (14, 8), "lp": (10, 3), "bounds": (12, 0)}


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


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "ct",
        help="reconstruct a parallel-beam scan",
        description="Reads Data Exchange HDF5. The volume is (slice, row, column), and holds the "
        "attenuation over the width of one detector cell.",
    )
    parser.add_argument("scan", type=Path)
    pictures.add_arguments(parser, ".tif, .fits or .npy (default: SCAN-volume.tif)")
    parser.add_argument(
        "--centre", "--center", type=float, help="the axis's cell, from 0 and before binning"
    )
    parser.add_argument("--size", type=int, help="pixels across, each as wide as a binned cell")
    parser.add_argument("--bin", type=int, default=1, help="average this many cells and rows")
    parser.add_argument("--slices", type=_rows, default=slice(None), help="rows, as in 100:164")
    objective.add_run_arguments(parser)
    parser.set_defaults(run=run)


def _need(scan: Scan, count: int, side: int, size: int | None, options: dict[str, Any]) -> float:
    """The bytes of a run on `count` slices."""
    cells = scan.cells // side
    size = size or cells
    vectors = np.array(_VECTORS["given"])
    vectors += 0 if isinstance(options["lam"], float) else _VECTORS["rule"]
    vectors += _VECTORS["lp"] if options["penalty"] or options["fidelity"] else 0
    vectors += _VECTORS["bounds"] if options["bounds"] else 0
    matrix = _BYTES_PER_PIXEL_AND_VIEW * scan.views * size * min(size, cells)
    return float(matrix + 8.0 * count * (vectors @ [float(size**2), scan.views * cells]))


def _afford(
    scan: Scan, rows: range, arguments: argparse.Namespace, options: Any, team: Team
) -> None:
    """Refuse a scan that is too large, and say what would fit."""
    limit, side, size = team.free_memory, arguments.bin, arguments.size

    def need(rows: int, side: int, size: int | None) -> float:
        return _need(scan, -(-max(rows // side, 1) // team.size), side, size, options)

    if (needed := need(len(rows), side, size)) <= limit:
        return
    ways = []
    for larger in range(side + 1, scan.cells + 1):
        smaller = size and max(size * side // larger, 1)
        if need(len(rows), larger, smaller) <= limit:
            ways.append(f"--bin {larger}" + f" --size {smaller}" * bool(size))
            break
    for count in range(len(rows) // side * side, 0, -side):
        if need(count, side, size) <= limit:
            some = rows[(len(rows) - count) // 2 :][:count]
            ways.append(f"--slices {some.start}:{some.stop}" + f":{some.step}" * (some.step > 1))
            break
    raise MemoryError(
        f"this scan needs about {needed / 1e9:,.1f} GB of memory{' a rank' * (team.size > 1)}, and "
        f"{limit / 1e9:,.1f} GB is free: use {' or '.join(ways) or 'a smaller --size'}"
    )


def _open(path: Path) -> Any:
    try:
        return library("h5py").File(path, "r")
    except OSError as error:
        raise ValueError(f"cannot read {path} as HDF5: {error}") from None


def _selection(scan: Scan, arguments: argparse.Namespace) -> range:
    """The rows to reconstruct, once the flags are checked against the scan."""
    if checks.integer(arguments.bin, "--bin", 1) > scan.cells:
        raise ValueError(f"--bin is more than the scan's {scan.cells} cells")
    if arguments.size is not None:
        checks.integer(arguments.size, "--size", 1)
    if arguments.centre is not None and not 0 <= arguments.centre <= scan.cells - 1:
        raise ValueError(f"--centre must be on the detector, from 0 to {scan.cells - 1}")
    if not (rows := range(scan.rows)[arguments.slices]):
        raise ValueError(f"--slices picks none of the scan's {scan.rows} rows")
    return rows


def _write(team: Team, arguments: argparse.Namespace, slab: Array, count: int) -> None:
    """The first rank collects the slabs on disk, since it may have no room for them."""
    slab = slab.astype(np.float32)
    if team.rank:
        return team.collect(slab, None)
    with tempfile.TemporaryFile(dir=arguments.output.parent) as file:
        shape = count, *slab.shape[1:]
        volume = np.memmap(file, slab.dtype, "w+", shape=shape) if team.size > 1 else slab
        team.collect(slab, volume)
        return pictures.write(arguments, volume)


def _reconstruct(arguments: argparse.Namespace, team: Team, world: Any) -> int:
    arguments.output = arguments.output or Path(f"{arguments.scan.stem}-volume.tif")
    if not team.rank:
        pictures.check(arguments, [arguments.scan], png=False)
    options, side = objective.run_options(arguments), arguments.bin
    with _open(arguments.scan) as file:
        scan = Scan(file, arguments.scan)
        rows = _selection(scan, arguments)
        _afford(scan, rows, arguments, options, team)
        count, height = max(len(rows) // side, 1), min(side, len(rows))
        first, end = (-(-count * rank // team.size) for rank in (team.rank, team.rank + 1))
        data, good = scan.sinograms(rows[first * height : end * height], height, side)
    readings, dropped = team.sum([good.size, good.size - good.sum()])
    if readings == dropped:
        raise ValueError(f"{arguments.scan} has no reading above its dark field")

    cells, offset, centre = data.shape[2], (side - 1) / 2, arguments.centre
    size, slab = arguments.size or cells, np.empty(0)
    if centre is None:
        centre = find_axis(data, good, scan.angles, size, team) * side + offset
    if not team.rank:
        print(f"The rotation axis is at cell {centre:.2f}.", flush=True)
    A = (
        parallel_beam(size, scan.angles, cells, centre=(centre - offset) / side)
        if len(data)
        else None
    )
    team.sum(0)  # A rank that has failed would never come to the next line.
    comm, result = None if world is None else world.Split(int(A is None)), None
    if A is not None:  # There may be more ranks than slices.
        A.data *= side
        L = Gradient((len(data), size, size), (1 / rows.step, 1, 1))
        options["weights"] = None if good.all() else good
        result = objective.solve(Slices(A, len(data)), data, L, comm=comm, split="slabs", **options)
        slab = result.x
    _write(team, arguments, slab.reshape(len(data), size, size), count)
    subject = f"{count} × {size} × {size} voxels, {dropped:,.0f} readings dropped"
    return int(
        team.sum(
            objective.conclude(result, subject, arguments.output) if result and not team.rank else 0
        )
    )


def run(arguments: argparse.Namespace) -> int:
    with join(world := launcher.world()) as team:
        return _reconstruct(arguments, team, world)
