"""Reconstruct one slice of a parallel-beam scan in the Data Exchange HDF5 format.

python examples/data_exchange.py tooth.h5 --centre 296.2 --size 400 --lam 100
"""

import argparse

import h5py
import matplotlib.pyplot as plt
import numpy as np

from sgks_fast import Gradient, problems, solve


def load(path, size=None, centre=None, row=0):
    """The matrix for a grid of cell-sized pixels, and the attenuation along each ray."""
    with h5py.File(path) as file:
        counts, white, dark = (
            file[f"exchange/{name}"][:, row].astype(float)
            for name in ("data", "data_white", "data_dark")
        )
        angles = file["exchange/theta"][:]
    transmission = (counts - dark.mean(0)) / (white.mean(0) - dark.mean(0))
    cells = counts.shape[1]
    A = problems.parallel_beam(size or cells, angles, cells, centre=centre)
    return A, -np.log(np.maximum(transmission, 1e-6)).ravel()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("--slice", type=int, default=0)
    parser.add_argument("--centre", type=float, help="the cell of the rotation axis, from 0")
    parser.add_argument("--size", type=int, help="pixels across (default: one for each cell)")
    parser.add_argument("--lam", type=float, default=100.0)
    parser.add_argument("--output", default="slice.png")
    arguments = parser.parse_args()

    A, b = load(arguments.path, arguments.size, arguments.centre, arguments.slice)
    shape = (round(A.shape[1] ** 0.5),) * 2
    result = solve(A, b, Gradient(shape), arguments.lam, progress=True)
    print(f"{result.stop_reason.message} Objective {result.objective:.5f}")
    plt.imsave(arguments.output, result.x.reshape(shape), cmap="gray")
