"""Test images and a point-spread function, generated at any size."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._runtime import memory
from .._types import Array

# Shepp and Logan's ellipses with Toft's contrasts: value, semi-axes, centre, tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)

# Value, velocity (down, right) and rectangles (top, bottom, left, right), in 256ths of the image.
_BLOCKS = (
    (1.0, (0, 2), ((40, 104, 36, 56), (84, 104, 36, 88))),
    (0.8, (1, 0), ((36, 56, 150, 214), (36, 100, 172, 192))),
    (0.6, (-2, 0), ((200, 220, 44, 108), (160, 220, 66, 86))),
    (0.4, (0, -1), ((152, 216, 196, 216), (152, 172, 160, 216))),
)


def _side(size: Any, frames: int = 1) -> int:
    size = checks.integer(size, "size", 2)
    memory.require(40 * frames * size**2, "the image", "lower size")
    return int(size)


def shepp_logan(size: int) -> Array:
    """The modified Shepp–Logan head, with values in [0, 1]."""
    x = np.linspace(-1, 1, _side(size))
    y, image = x[::-1, None], np.zeros((size, size))
    for value, a, b, x0, y0, tilt in _ELLIPSES:
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.deg2rad(tilt))
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return np.maximum(image, 0.0)


def tectonic(size: int) -> Array:
    """Slowness in a subduction zone: one plate bends under another, in an empty background."""
    x = (np.arange(_side(size)) + 0.5) / size
    depth = x[:, None]
    below_slab_top = depth - 0.2 - 0.55 * np.maximum(x - 0.3, 0)
    slab = (below_slab_top > 0) & (below_slab_top < 0.2) & (x < 0.88)
    upper_plate = (depth > 0.16) & (depth < 0.36) & (below_slab_top <= 0) & (x > 0.36)
    return np.asarray(1.0 * slab + 0.75 * upper_plate)


def moving_blocks(size: int, frames: int) -> Array:
    """Two L and two T shapes that each move their own way: an array (frames, size, size).

    At size 256 with 10 frames they move one or two pixels a frame; at others the paths are scaled.
    """
    frames = checks.integer(frames, "frames", 1)
    centres = (np.arange(_side(size, frames)) + 0.5) * 256 / size
    time, video = (np.arange(frames) * 10 / frames)[:, None, None], np.zeros((frames, size, size))
    for value, (down, right), rectangles in _BLOCKS:
        rows, columns = centres[:, None] - down * time, centres - right * time
        for top, bottom, left, end in rectangles:
            video[(top <= rows) & (rows < bottom) & (left <= columns) & (columns < end)] = value
    return video


def motion_psf(size: int = 15, rng: Any = 0) -> Array:
    """A size × size PSF that sums to one: the track of a camera that drifts as it shakes."""
    size, generator = checks.integer(size, "size", 3), checks.generator(rng)
    heading = generator.uniform(0, 2 * np.pi) + np.cumsum(0.1 * generator.standard_normal(400))
    track = np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
    track -= track.mean(axis=1, keepdims=True)
    track = size // 2 + track * (size / 2 - 1.25) / np.abs(track).max()
    rows, columns = np.maximum(1 - np.abs(track[..., None] - np.arange(size)), 0)
    psf = rows.T @ columns
    return np.asarray(psf / psf.sum())


def photograph(size: int) -> Array:
    """The public-domain portrait of Grace Hopper that matplotlib ships, grey and in [0, 1]."""
    size = _side(size)
    try:
        from matplotlib.cbook import get_sample_data
        from PIL import Image
    except ImportError:
        raise ImportError(
            "the default image comes with matplotlib: install sgks-fast[plot], or pass image="
        ) from None
    with Image.open(str(get_sample_data("grace_hopper.jpg", asfileobj=False))) as picture:
        square = picture.convert("L").crop((0, 0, picture.width, picture.width))
    return np.asarray(square.resize((size, size), Image.Resampling.LANCZOS)) / 255.0
