"""Scans from a rig that is not aligned, and images from a camera with an offset."""

import numpy as np
from scipy import ndimage
from scipy.signal import fftconvolve


def grains(angles, rows, cells, tilt=0.0, centre=None, count=60, reach=0.3, seed=0):
    """Exact line integrals of balls, as (view, row, cell).

    The axis is at `centre` in the middle row, and tan(tilt) cells further in each later one.
    """
    rng, turn = np.random.default_rng(seed), np.radians(tilt)
    down, across = np.indices((rows, cells), np.float32)
    down, across = down - (rows - 1) / 2, across - ((cells - 1) / 2 if centre is None else centre)
    u, v = across * np.cos(turn) - down * np.sin(turn), down * np.cos(turn) + across * np.sin(turn)
    out, turns = np.zeros((len(angles), rows, cells), np.float32), np.radians(angles)
    for _ in range(count):
        radius, z = rng.uniform(0.03, 0.09) * cells, rng.uniform(-0.55, 0.55) * rows
        places = reach * cells * rng.random() ** 0.5 * np.cos(turns - rng.uniform(0, 7))
        near = np.flatnonzero((np.abs(v - z) < radius).any(1))
        squares = radius**2 - (v[near] - z) ** 2 - (u[near] - places[:, None, None]) ** 2
        out[:, near] += np.sqrt(squares.clip(0))
    return out * np.float32(3 / cells)


def counted(integrals, photons=1e4):
    return np.random.default_rng(1).poisson(photons * np.exp(-integrals)).astype("u2")


def patches(shape, seed=0):
    """Overlapping boxes of all sizes, with values from 100 to 1,000."""
    rng, scene = np.random.default_rng(seed), np.full(shape, 300.0)
    for size in np.geomspace(0.4, 0.04, 70):
        corner = rng.integers(shape)
        box = (slice(k, k + max(int(size * n), 2)) for k, n in zip(corner, shape, strict=True))
        scene[tuple(box)] = rng.uniform(100, 1000)
    return ndimage.gaussian_filter(scene, 0.7)


def photographed(scene, psf, noise=3.0):
    padded = np.pad(scene, [(n // 2, n // 2) for n in psf.shape], "symmetric")
    return np.random.default_rng(2).normal(fftconvolve(padded, psf / psf.sum(), "valid"), noise)


def _squares(half, widths):
    places = np.ogrid[tuple(slice(-k, k + 1) for k in half)]
    return sum((axis / width) ** 2 for axis, width in zip(places, widths, strict=True))


# Each has a peak of 1.
PSFS = {
    "Gaussian": np.exp(-_squares((12, 12), (1.8, 1.8)) / 2),
    "Moffat": (1 + _squares((15, 15), (3, 3))) ** -2.5,
    "Moffat, wide": (1 + _squares((15, 15), (2.5, 2.5))) ** -1.5,
    "core and halo": np.exp(-_squares((20, 20), (1.5, 1.5)) / 2) * 0.99
    + 0.01 * np.exp(-_squares((20, 20), (9, 9)) / 2),
    "3-D": np.exp(-_squares((7, 7, 7), (2.2, 1.2, 1.2)) / 2),
}
