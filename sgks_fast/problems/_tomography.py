"""Matrices of ray lengths in pixels.

The image is size × size pixels of width 1 on [-size/2, size/2]², in C order with row 0 at the
top. Angles are in degrees, and rays are numbered detector cell fastest.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sgks_kernels.projectors._rays import ray_counts, ray_lengths

from .. import _checks as checks
from .._runtime import memory, threads
from .._types import Array


def ray_matrix(size: int, sources: Any, receivers: Any) -> Any:
    """The CSR matrix whose row i has the lengths, in each pixel, of a segment between two points.

    `sources` and `receivers` hold (x, y) along their last axis, and are broadcast against each
    other: `sources[:, None]` pairs every source with every receiver.

    Examples:
        >>> ray_matrix(2, [-1, 0.5], [0.5, 0.5]).toarray()
        array([[1. , 0.5, 0. , 0. ]])
    """
    size = checks.integer(size, "size", 1)
    ends = checks.reals(sources, "sources"), checks.reals(receivers, "receivers")
    try:
        starts, stops = np.broadcast_arrays(*ends)
    except ValueError as error:
        raise ValueError(f"sources and receivers do not pair up: {error}") from None
    if any(points.shape[-1:] != (2,) for points in ends):
        raise ValueError("sources and receivers must hold (x, y) along their last axis")
    memory.require(24 * starts.size + 8 * size**2, "the geometry", "lower size, or use fewer rays")
    rays = np.concatenate([starts, stops], axis=-1).reshape(-1, 4)
    work, indptr = len(rays) * size, np.zeros(len(rays) + 1, np.int64)
    threads.run(ray_counts, work, rays, size, indptr[1:])
    count = int(np.cumsum(indptr, out=indptr)[-1])
    memory.require(12 * count, "the ray matrix", "lower size, or use fewer rays")
    index = np.int32 if max(count, size**2, len(rays)) < 2**31 else np.int64
    indptr, indices, data = indptr.astype(index), np.empty(count, index), np.empty(count)
    threads.run(ray_lengths, work, rays, size, indptr, indices, data)
    return sp.csr_array((data, indices, indptr), shape=(len(rays), size**2))


def _detector(angles: Any, cells: int, spacing: float, centre: float | None) -> tuple[Array, Array]:
    """Each cell's position on a detector through the origin, and each view's (−sin θ, cos θ)."""
    from scipy.special import cosdg, sindg  # Exact at multiples of 90°, where rays follow the grid.

    angles = checks.reals(angles, "angles").reshape(-1, 1, 1)
    cells = checks.integer(cells, "cells", 1)
    memory.require(64 * angles.size * cells, "the geometry", "lower size, or use fewer rays")
    middle = (cells - 1) / 2 if centre is None else checks.reals(centre, "centre").item()
    offsets = (np.arange(cells)[:, None] - middle) * checks.real(spacing, "spacing", positive=True)
    cos, sin = cosdg(angles), sindg(angles)
    return offsets * np.concatenate([cos, sin], axis=-1), np.concatenate([-sin, cos], axis=-1)


def parallel_beam(
    size: int,
    angles: Any,
    cells: int | None = None,
    *,
    spacing: float = 1.0,
    centre: float | None = None,
) -> Any:
    """Parallel-beam CT: the ray at offset u passes through u·(cos θ, sin θ), along (−sin θ, cos θ).

    The detector has `cells` cells (by default `size`), `spacing` pixels apart. The axis of rotation
    lies at cell `centre`, counted from 0; by default in the middle.

    Examples:
        >>> parallel_beam(4, [0, 45, 90]).shape
        (12, 16)
    """
    size = checks.integer(size, "size", 1)
    points, direction = _detector(angles, size if cells is None else cells, spacing, centre)
    return ray_matrix(size, points - size * direction, points + size * direction)


def fan_beam(
    size: int,
    angles: Any,
    cells: int,
    *,
    source_distance: float,
    detector_distance: float,
    spacing: float = 1.0,
    centre: float | None = None,
) -> Any:
    """Fan-beam CT with the source at source_distance·(−sin θ, cos θ) and a flat detector.

    The detector is `detector_distance` from the source, with its cells numbered along
    (cos θ, sin θ). Lengths are in pixels; `spacing` and `centre` are as in `parallel_beam`. Rays
    cross the whole image even if the detector is a virtual one inside it.
    """
    size = checks.integer(size, "size", 1)
    radius = checks.real(source_distance, "source_distance", positive=True)
    distance = checks.real(detector_distance, "detector_distance", positive=True)
    points, outwards = _detector(angles, cells, spacing, centre)
    sources, stretch = radius * outwards, (radius + size) / distance
    return ray_matrix(size, sources, sources + stretch * (points - distance * outwards))
