"""A gravity survey over a mesh whose cells grow with depth."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._operators import Gradient
from .._types import Array
from ._gallery import Problem

_GROWTH = 1.08  # Of a layer's thickness, over that of the one above.
_SMALLNESS = 0.02  # The weight of the density itself, beside that of its differences.


def layer_edges(layers: int) -> Array:
    """Their depths, in the width of a cell."""
    return np.append(0, np.cumsum(_GROWTH ** np.arange(layers)))


def gravity_survey(size: int = 40, *, noise: float = 0.02, rng: Any = 0) -> Problem:
    """The density under a square of size × size cells, from the vertical pull at stations above.

    The model holds a dense body and a light one. A is dense, and L is a sparse matrix of smallness
    and smoothness. Both are weighted by depth (Li and Oldenburg 1998), or the model would gather
    at the surface.

    Examples:
        >>> survey = gravity_survey(10)
        >>> survey.A.shape, survey.shape, survey.data_shape
        ((64, 400), (4, 10, 10), (8, 8))
    """
    size, generator = checks.integer(size, "size", 5), checks.generator(rng)
    edges, count = layer_edges(round(0.4 * size)), round(0.8 * size)
    middles = np.arange(size) + 0.5
    depth, north, east = np.ix_((edges[1:] + edges[:-1]) / 2, middles, middles)
    volume, below = np.diff(edges)[:, None, None], depth + 1  # Stations stand one cell up.
    shape = depth.size, size, size

    places = np.indices((count, count)).reshape(2, -1).T + generator.random((count**2, 2))
    A = np.empty((count**2, *shape))
    for row, (y, x) in zip(A, size * (0.1 + 0.8 * places / count), strict=True):
        row[:] = volume * below * ((north - y) ** 2 + (east - x) ** 2 + below**2) ** -1.5

    weights, differences = (
        np.broadcast_to(volume**0.5 / below, shape).ravel(),
        Gradient(shape).tocsr(),
    )
    smoothness = sp.diags_array(abs(differences) @ weights / 2) @ differences
    L = sp.vstack([sp.diags_array(_SMALLNESS * weights), smoothness], format="csr")

    def ball(x: float, y: float, z: float, radius: float) -> Array:
        squares = (east / size - x) ** 2 + (north / size - y) ** 2 + (depth / size - z) ** 2
        return np.ravel(squares < radius**2)

    truth = ball(0.3, 0.5, 0.17, 0.11) - 0.6 * ball(0.7, 0.5, 0.22, 0.13)
    clean, error = A.reshape(len(A), -1) @ truth, generator.standard_normal(len(A))
    noise_norm = checks.real(noise, "noise") * float(np.linalg.norm(clean))
    b = clean + error * (noise_norm / np.linalg.norm(error))
    return Problem(A.reshape(len(A), -1), b, L, 3.0, truth, shape, (count, count), noise_norm)
