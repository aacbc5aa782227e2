"""The races for a leaning axis, and for a PSF on an offset."""

import warnings
from functools import partial

import numpy as np
from numpy.linalg import norm

from sgks_fast import imaging, tomography
from sgks_fast.tomography._lean import find_lean
from sgks_fast.tomography._readings import Readings
from tests.support.rigs import PSFS, counted, grains, patches, photographed

from .timing import interleaved, note, print_table

TURNS = {"half": np.arange(0, 180, 1.0), "full": np.arange(0, 360, 1.5)}


def lean(arguments):
    """The lean that is found from −3° to 3°, and the time to find and correct one of 2°."""
    rows, cells, table = round(256 * arguments.scale), round(192 * arguments.scale), []
    for name, angles in TURNS.items():
        errors = []
        for seed, tilt in enumerate([-3, -1.3, -0.2, 0, 0.07, 0.6, 2, 3]):
            counts = counted(grains(angles, rows, cells, tilt, cells / 2 + 3.3, seed=seed))
            found = find_lean(Readings(counts, 1e4, None, None), angles, None, cone=False)
            errors.append(abs((found.tilt if found else 0) - tilt))
            note(name, tilt, found)
        leaning, upright = (counted(grains(angles, rows, cells, tilt)) for tilt in (2, 0))
        run = partial(tomography.reconstruct, angles=angles, flats=1e4)
        runs = {"found": partial(run, leaning), "upright": partial(run, upright, tilt=0)}
        with_it, without = interleaved(runs, arguments.rounds, warm=False).values()
        cost = f"{with_it:.1f} s against {without:.1f} s, {1 - without / with_it:.0%}"
        table.append([name, f"{max(errors):.3f}°", cost])
    print_table(["turn", "largest error", "against an upright scan with --tilt 0"], table)


def psf_offsets(arguments):
    """The error with a measured PSF on an offset, over that with the clean PSF."""
    rows, offsets = [], (0, 0.002, 0.02, 0.2)
    warnings.simplefilter("ignore", UserWarning)
    for name, psf in PSFS.items():
        scene = patches((128, 128) if psf.ndim == 2 else (24, 48, 48))
        image, rng = photographed(scene, psf), np.random.default_rng(0)
        beads = [psf, *(rng.normal(psf + offset, 2.5e-4) for offset in offsets)]
        clean, *errors = (norm(imaging.deblur(image, bead).image - scene) for bead in beads)
        rows.append([name, *(f"{error / clean:.2f}" for error in errors)])
    print_table(["offset, of the peak", *(f"{offset:.1%}" for offset in offsets)], rows)
