"""A small scan of a head, as a Data Exchange file."""

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter

from sgks_fast import problems

HALF_TURN = np.arange(0, 180, 3.0)
# Smooth, so that the data does not depend on whose model of a pixel has made it.
HEAD = gaussian_filter(np.roll(np.pad(problems.shepp_logan(32), 8), (2, -3), (0, 1)), 0.8)
TRUTH = 0.08 * HEAD * np.linspace(1, 1.2, 5)[:, None, None]


def write_scan(**changes):
    """Counts in big-endian integers, with an uneven beam, a dead cell and some lost readings."""
    rng, A = np.random.default_rng(0), problems.parallel_beam(48, HALF_TURN, 48, centre=25.3)
    beam = rng.uniform(2e4, 4e4, (5, 48)) * (np.arange(48) != 20)
    attenuation = (A @ TRUTH.reshape(5, -1).T).reshape(60, 48, 5).swapaxes(1, 2)
    counts = rng.poisson(100 + beam * np.exp(-attenuation)) * (rng.random((60, 5, 48)) > 0.01)
    flats, darks = (rng.poisson(100 + each, (20, 5, 48)) for each in (beam, 0))
    arrays = {"data": counts.astype(">u2"), "data_white": flats, "data_dark": darks}
    with h5py.File("scan.h5", "w") as file:
        for name, array in (arrays | {"theta": HALF_TURN} | changes).items():
            if array is not None:
                file[f"exchange/{name}"] = array
