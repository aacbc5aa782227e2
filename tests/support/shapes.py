"""Discs and balls: on a grid, and their exact line integrals."""

import numpy as np


def some_discs(size, seed=0):
    """Rows of x, y, radius and value: a dozen small discs in one that nearly fills the grid."""
    rng = np.random.default_rng(seed)
    low = [-0.25 * size, -0.25 * size, 0.01 * size, -0.4]
    high = [0.25 * size] * 2 + [0.08 * size, 0.6]
    return np.vstack([[0, 0, 0.45 * size, 1], rng.uniform(low, high, (12, 4))])


def disc_image(discs, size):
    """Each pixel holds about the share of it that a disc covers."""
    y, x = np.ogrid[(size - 1) / 2 : -size / 2 : -1, (1 - size) / 2 : size / 2]
    return sum(v * np.clip(r - np.hypot(x - a, y - b) + 0.5, 0, 1) for a, b, r, v in discs)


def disc_sinogram(discs, angles, cells, spacing=1.0, centre=None):
    centre = (cells - 1) / 2 if centre is None else np.reshape(centre, (-1, 1))
    turns, u = np.radians(angles)[:, None], (np.arange(cells) - centre) * spacing
    misses = ((u - a * np.cos(turns) - b * np.sin(turns), r, v) for a, b, r, v in discs)
    return sum(2 * v * np.sqrt(np.maximum(r * r - miss * miss, 0)) for miss, r, v in misses)


def ball_volume(middle, radius, shape):
    """`middle` is (x, y, z)."""
    z, y, x = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in shape), indexing="ij", sparse=True)
    distance = np.sqrt((x - middle[0]) ** 2 + (-y - middle[1]) ** 2 + (z - middle[2]) ** 2)
    return np.clip(radius - distance + 0.5, 0, 1)


def ball_views(middle, radius, angles, cells, source, detector, spacing=1.0, centre=None):
    """The chord of the ray through the middle of each cell, as (view, row, column)."""
    centre = (np.array(cells) - 1) / 2 if centre is None else centre
    views = []
    for turn, (row, column) in zip(
        np.radians(angles), np.broadcast_to(centre, (len(angles), 2)), strict=True
    ):
        outwards, across = np.array(
            [[-np.sin(turn), np.cos(turn), 0], [np.cos(turn), np.sin(turn), 0]]
        )
        v, u = (np.indices(cells)[..., None] - np.reshape([row, column], (2, 1, 1, 1))) * spacing
        rays, offset = u * across + v * [0, 0, 1] - detector * outwards, middle - source * outwards
        along = rays @ offset / np.linalg.norm(rays, axis=-1)
        views.append(2 * np.sqrt(np.maximum(radius**2 - offset @ offset + along**2, 0)))
    return np.array(views)
