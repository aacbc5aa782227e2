"""Counts from a laboratory cone beam: four hollow balls, whose line integrals are exact."""

from typing import NamedTuple

import numpy as np

_OPEN_BEAM = 2000
_BALLS = [(0.26, 0.0), (0.22, 0.1), (0.23, 0.2), (0.2, 0.3)]  # From the axis, and up it.
_SHELL = (0.25, 1), (0.2, -1)  # Radii and signs. All lengths are in widths of the detector.
# The size of the object, and the degrees of the scan.
KINDS = {"grazing": (1.0, 360), "inside": (0.75, 360), "wide": (1.7, 360), "half turn": (1.0, 192)}


class Scan(NamedTuple):
    counts: np.ndarray
    keywords: dict
    balls: list  # Rows of the middle (x, y, z), the radius and the attenuation.

    def truth(self):
        """As `reconstruct` orders it, and the voxels that every view sees."""
        cells = self.counts.shape[2]
        z, y, x = np.ogrid[(slice((1 - cells) / 2, cells / 2),) * 3]
        volume = sum(
            value
            * np.clip(radius + 0.5 - np.sqrt((x - a) ** 2 + (y + b) ** 2 + (z - c) ** 2), 0, 1)
            for (a, b, c), radius, value in self.balls
        )
        away = np.hypot(x, y)
        half = cells / 2 - 1
        return volume, (away < half) & (abs(z) < half * (1 - away / (5 * cells)))


def scan(cells=140, views=360, kind="grazing", seed=0):
    (size, degrees), source = KINDS[kind], 5.0 * cells
    angles, balls = np.arange(views) * degrees / views, []
    for k, (away, up) in enumerate(_BALLS):
        middle = (
            size
            * cells
            * np.array([away * np.cos(k * np.pi / 2), away * np.sin(k * np.pi / 2), up])
        )
        balls += [(middle, size * cells * r, 4 * sign / size / cells) for r, sign in _SHELL]
    v, u = np.indices((cells, cells)) - (cells - 1) / 2
    rays = np.dstack([u, np.full(u.shape, -source), v])
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    rng, counts = np.random.default_rng(seed), np.empty((views, cells, cells), np.uint16)
    for view, turn in zip(counts, np.radians(angles), strict=True):
        cos, sin, total = np.cos(turn), np.sin(turn), 0.0
        for (x, y, z), radius, value in balls:
            to = np.array([x * cos + y * sin, y * cos - x * sin - source, z])
            total += 2 * value * np.sqrt((radius**2 - to @ to + (rays @ to) ** 2).clip(0))
        view[:] = rng.poisson(_OPEN_BEAM * np.exp(-total))
    distances = {"source_distance": source, "detector_distance": source, "cell": 1.0}
    return Scan(counts, {"angles": angles, "flats": _OPEN_BEAM} | distances, balls)
