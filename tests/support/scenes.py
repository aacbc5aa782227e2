"""Scenes, PSFs and kinds of noise for deblurring. Scenes lie between about 0 and 1."""

import numpy as np
from scipy import ndimage, signal


def sky(size, rng):
    """A few stars and galaxies."""
    y, x = np.indices((size, size))
    scene = np.full((size, size), 0.01)
    for k, (a, b) in enumerate(rng.uniform(0, size, (size // 6, 2))):
        width = 0.7 if k % 3 else rng.uniform(2, 6)
        scene += rng.uniform(0.2, 1) ** 3 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * width**2))
    return scene


def texture(size, rng, grain=1.0):
    """The same all over, with no quiet patch."""
    field = ndimage.gaussian_filter(rng.standard_normal((size, size)), grain)
    return np.clip(0.5 + 0.15 * field / field.std(), 0.01, None)


def edges(size, rng):
    """Overlapping discs of every size, as leaves lie on the ground."""
    scene, (y, x) = np.full((size, size), 0.3), np.indices((size, size))
    for radius in np.sort(size / 40 / rng.uniform(0.1, 1, 90))[::-1]:
        a, b = rng.uniform(0, size, 2)
        scene += np.clip(radius - np.hypot(x - a, y - b), 0, 1) * (rng.uniform(0.05, 1) - scene)
    return scene


def gaussian(*sigmas):
    axes = np.ix_(*(np.arange(-np.ceil(3.5 * s), np.ceil(3.5 * s) + 1) / s for s in sigmas))
    psf = np.exp(-sum(axis**2 for axis in axes) / 2)
    return psf / psf.sum()


def defocus(radius):
    psf = np.clip(
        radius + 0.5 - np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]), 0, 1
    )
    return psf / psf.sum()


def shake(side, rng):
    """The curved path of an unsteady hand, in the middle of its array."""
    path = np.cumsum(np.exp(1j * (rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.12, 400)))))
    points = np.array([path.imag, path.real])
    points -= (points.max(1, keepdims=True) + points.min(1, keepdims=True)) / 2
    points *= (side / 2 - 2) / np.abs(points).max()
    psf = np.histogram2d(*points, side, [[-side / 2, side / 2]] * 2)[0]
    return (psf := ndimage.gaussian_filter(psf, 0.5)) / psf.sum()


def cropped(scene, psf):
    """The part of a scene that a frame sees, and its blurred image, with light from outside."""
    inside = tuple(
        slice(n - 1 - n // 2, m - n // 2) for n, m in zip(psf.shape, scene.shape, strict=True)
    )
    return scene[inside], signal.convolve(scene, psf, "valid")


def noisy(clean, kind, level, rng):
    """`level` is the standard deviation, which for photons is that at the brightness 1."""
    if kind == "photon":
        return rng.poisson(clean.clip(0) / level**2) * level**2
    noise = rng.standard_normal(clean.shape)
    if kind == "resampled":  # By a turn with linear interpolation, and back.
        for angle in (17, -17):
            noise = ndimage.rotate(noise, angle, (-1, -2), reshape=False, order=1, mode="mirror")
    elif kind == "smoothed":
        noise = ndimage.gaussian_filter(noise, 1.0)
    return clean + level * noise / noise.std()
