"""Draws the pictures of docs/scans.md, docs/images.md and docs/uncertainty.md.

python examples/manual_pictures.py FOLDER
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import convolve

from sgks_fast import Gradient, ParallelBeam, Solver, imaging, plots, problems, tomography


def draw(path, panels):
    figure, axes = plt.subplots(1, len(panels), figsize=(9, 3.3), layout="constrained")
    for ax, (title, (image, low, high)) in zip(axes, panels.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=low, vmax=high, aspect="auto")
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


def scan(rng):
    head, angles = np.pad(problems.shepp_logan(200), 12) / 40, np.arange(0, 180, 0.75)
    integrals = ParallelBeam(224, angles, centre=116.4) @ head.ravel()
    beam = 0.7 * 4e4 * rng.normal(1, 0.015, 224)
    counts = rng.poisson(beam * np.exp(-integrals.reshape(-1, 224)))
    plain, rings = (tomography.reconstruct(counts, angles, flats=4e4, rings=r) for r in (0, 1))
    window = -0.002, 0.012
    return {
        "counts": (counts, None, None),
        "default": (plain.volume[0], *window),
        "--rings": (rings.volume[0], *window),
    }


def image(rng):
    scene, (y, x) = np.full((220, 220), 0.4), np.indices((220, 220))
    for radius in np.geomspace(45, 3, 120):
        scene[np.hypot(x - rng.uniform(0, 220), y - rng.uniform(0, 220)) < radius] = rng.random()
    psf = np.eye(17)[::-1] + np.pad(np.ones((1, 8)), ((16, 0), (1, 8)))
    blurred = rng.normal(convolve(scene, psf / psf.sum(), "valid"), 0.003)
    reflected, default = (imaging.deblur(blurred, psf, boundary=b) for b in ("reflect", None))
    panels = {"data": blurred, "--boundary reflect": reflected.image, "default": default.image}
    return {title: (each, 0, 1) for title, each in panels.items()}


def error_bars(path):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    p, seen = problems.phillips(120, noise=0.05), abs(np.arange(120) - 80) > 22
    plots.band(Solver(p.A, Gradient(120, order=2), weights=seen).posterior(p.b), axes[0])
    axes[0].plot(p.x_true, "k:")
    axes[0].set_title("no data from 58 to 102")
    beam, head = problems.parallel_beam(48, np.arange(0, 120, 6)), problems.shepp_logan(48)
    b = np.random.default_rng(0).normal(beam @ head.ravel(), 0.1)
    plots.uncertainty(Solver(beam, Gradient((48, 48))).posterior(b), (48, 48), axes[1:])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # They would say what the pictures show.
    for name, make in (("scans", scan), ("images", image)):
        draw(Path(sys.argv[1], f"{name}.png"), make(np.random.default_rng(0)))
    error_bars(Path(sys.argv[1], "uncertainty.png"))
