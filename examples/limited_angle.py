"""Reconstruct a 60° fan-beam scan of the Helsinki Tomography Challenge 2022 with total variation.

python examples/limited_angle.py htc2022_ta_sparse_example.mat htc2022_ta_full_recon_fbp_seg.png

The data is by Meaney, Silva de Moura and Siltanen (CC BY 4.0, doi:10.5281/zenodo.6984868).
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import scipy.io

from sgks_fast import Gradient, IsotropicTV, plots, problems, solve

SIZE, PIXEL = 512, 0.14832  # mm


def load(path):
    """The matrix, in units of pixels, and the sinogram."""
    scan = scipy.io.loadmat(path, simplify_cells=True)["CtDataLimited"]
    # This scanner's source is at (sin θ, −cos θ): half a turn on, with the cells reversed.
    A = problems.fan_beam(
        SIZE,
        scan["parameters"]["angles"] + 180.0,
        scan["sinogram"].shape[1],
        source_distance=410.66 / PIXEL,
        detector_distance=553.74 / PIXEL,
        spacing=0.2 / PIXEL,
    )
    return A, scan["sinogram"][:, ::-1]


def otsu(values):
    """Which values lie above the threshold that best separates two classes."""
    ordered = np.sort(values) - values.mean()
    below = np.arange(1, values.size)
    between = np.cumsum(ordered)[:-1] ** 2 / (below * (values.size - below))
    return values - values.mean() > ordered[np.argmax(between)]


def matthews(x, truth):
    """The correlation of x's segmentation with the true one."""
    return np.corrcoef(otsu(x), truth.ravel())[0, 1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scan")
    parser.add_argument("segmentation")
    parser.add_argument("--output", default="limited_angle.png")
    arguments = parser.parse_args()

    (A, b), L = load(arguments.scan), Gradient((SIZE, SIZE))
    truth = np.atleast_3d(plt.imread(arguments.segmentation))[..., 0] > 0.5
    results = {
        "quadratic": solve(A, b, L, 100, maxiter=150, progress=True),
        "total variation": solve(A, b, L, 0.1, penalty=IsotropicTV(), maxiter=600, progress=True),
        "TV, x ≥ 0": solve(
            A, b, L, 0.1, penalty=IsotropicTV(), bounds=(0, None), maxiter=600, progress=True
        ),
    }
    figure, axes = plt.subplots(1, 4, figsize=(16, 4.3), layout="constrained")
    plots.image(truth, truth.shape, axes[0]).set_title("segmentation of the full scan")
    for ax, (name, result) in zip(axes[1:], results.items(), strict=True):
        title = f"{name}: Matthews correlation {matthews(result.x, truth):.2f}"
        plots.image(result, (SIZE, SIZE), ax, vmin=0).set_title(title)
        print(title)
    figure.savefig(arguments.output)
