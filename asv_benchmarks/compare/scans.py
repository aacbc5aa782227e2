"""Races for whole scans, through the command, with reading and writing counted."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.fft

from tests.support import shapes

from . import projector_peers
from .beams import _child, _error, _half_turn
from .timing import interleaved, note, print_table

LAM, PHOTONS = 1000, 1e4


def write_scan(path, rows, cells, views):
    """A rod with balls in it, off the axis. The balls repeat every 96 rows; the noise does not."""
    import h5py

    rng, angles = np.random.default_rng(0), _half_turn(views)
    rod, *discs = shapes.some_discs(cells) * [1, 1, 0.95, 2 / cells]
    heights, centre = rng.uniform(0, 96, len(discs)), 0.505 * cells + 0.3
    with h5py.File(path, "w") as scan:
        data = scan.create_dataset("exchange/data", (views, rows, cells), "u2")
        for row in range(min(rows, 96)):
            cut = [
                (x, y, np.sqrt(r * r - (row - z) ** 2), value)
                for (x, y, r, value), z in zip(discs, heights, strict=True)
                if abs(row - z) < r
            ]
            mean = PHOTONS * np.exp(
                -shapes.disc_sinogram([rod, *cut], angles, cells, centre=centre)
            )
            for again in range(row, rows, 96):
                data[:, again] = rng.poisson(mean)
        scan["exchange/theta"] = angles
        scan["exchange/data_white"] = np.full((1, rows, cells), PHOTONS, "f4")


def _ct(scan, output, *flags):
    words = "-m", "sgks_fast", "ct", scan, "-o", output, "--lam", LAM, "--quiet", *flags
    return _child(*words)


def _sizes(arguments):
    return round(1024 * arguments.scale), round(750 * arguments.scale)


def _centre(arguments):
    return 0.505 * _sizes(arguments)[0] + 0.3


def _row(rows, seconds, memory):
    note(rows, seconds, memory)
    return [rows, f"{seconds:.0f} s", f"{seconds / rows:.2f} s", f"{memory / 1e9:.2f} GB"]


def _cg_step(cells, views):
    """The seconds for the products and the cosine transforms of a step of CG on finufft."""
    image = shapes.disc_image(shapes.some_discs(cells), cells).astype("f4")
    pair = projector_peers.finufft_pair(image, _half_turn(views))

    def step():
        scipy.fft.idctn(scipy.fft.dctn(pair(), workers=-1), workers=-1)

    return interleaved({0: step}, 20)[0]


def slabs(arguments):
    """96 rows of 1024 cells and 750 views under `--memory 3G`: time, memory and seams.

    One piece of 96 slices would take 20 GB. So each third is compared with a piece that goes on for
    6 slices or more beyond it, whose ends it cannot feel.
    """
    with tempfile.TemporaryDirectory() as folder:
        scan, output = Path(folder, "scan.h5"), Path(folder, "volume.npy")
        write_scan(scan, 96, *_sizes(arguments))
        seconds, memory = _ct(scan, output, "--memory", "3G", "--centre", _centre(arguments))
        volume, errors = np.load(output), []
        steps = f"{seconds / 96 / _cg_step(*_sizes(arguments)):.0f}" if find_spec("finufft") else ""
        for start, first in ((0, 0), (26, 32), (52, 64)):
            _ct(scan, output, "--slices", f"{start}:{start + 44}", "--centre", _centre(arguments))
            piece = np.load(output)[first - start :]
            errors += map(_error, volume[first : first + 32], piece)
    print_table(
        ["rows", "time", "a slice", "peak", "a slice, in steps of CG on finufft", "worst slice"],
        [[*_row(96, seconds, memory), steps, f"{max(errors):.2%}"]],
    )


def growth(arguments):
    """The same scan with 96 and with 960 rows, the axis found: time and peak memory."""
    rows = []
    for count in (96, 960):
        with tempfile.TemporaryDirectory() as folder:
            write_scan(scan := Path(folder, "scan.h5"), count, *_sizes(arguments))
            rows.append(_row(count, *_ct(scan, Path(folder, "volume.tif"), "--memory", "3G")))
    print_table(["rows", "time", "a slice", "peak"], rows)
