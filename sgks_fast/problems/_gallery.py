"""The paper's four experiments. The default sizes are the paper's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._operators import Convolution, Gradient
from .._types import Array
from . import _phantoms
from ._tomography import parallel_beam, ray_matrix


@dataclass(frozen=True, eq=False)
class Problem:
    """A test problem: `solve(p.A, p.b, p.L, p.lam, x_true=p.x_true)`.

    b and x_true are flat; `data_shape` and `shape` make pictures of them. `lam` suits the default
    noise, and `noise_norm` is ‖b − A·x_true‖.
    """

    A: Any = field(repr=False)
    b: Array = field(repr=False)
    L: Any = field(repr=False)
    lam: float
    x_true: Array = field(repr=False)
    shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    noise_norm: float

    def frames(self) -> list[Any]:
        """The diagonal blocks of a dynamic problem's A, for `solve_frames`."""
        if len(self.shape) != 3:
            return [self.A]
        m, n = (length // self.shape[0] for length in self.A.shape)
        return [self.A[t * m : (t + 1) * m, t * n : (t + 1) * n] for t in range(self.shape[0])]


def with_noise(
    A: Any, truth: Array, data_shape: tuple[int, ...], lam: float, noise: float, rng: Any
) -> Problem:
    """The problem whose data is A·truth plus white noise of that relative size."""
    x_true = truth.flatten()
    clean = A @ x_true
    error = checks.generator(rng).standard_normal(clean.size)
    noise_norm = checks.real(noise, "noise") * float(np.linalg.norm(clean))
    b = clean + error * (noise_norm / np.linalg.norm(error))
    return Problem(A, b, Gradient(truth.shape), lam, x_true, truth.shape, data_shape, noise_norm)


def _picture(image: Any, square: bool) -> Array:
    array = checks.finite(checks.numeric(image, "image"), "image")
    if array.ndim != 2 or (square and array.shape[0] != array.shape[1]):
        raise ValueError(f"image must be {'square' if square else '2-D'}, not {array.shape}")
    return array


def deblur(
    size: int = 400, *, noise: float = 0.01, rng: Any = 0, image: Any = None, psf: Any = None
) -> Problem:
    """Experiment 1: motion blur with a reflecting boundary. A is a `Convolution`.

    `noise` is ‖e‖/‖Ax‖ for white Gaussian e. An `image` replaces the photograph, and sets the size.
    """
    truth = _phantoms.photograph(size) if image is None else _picture(image, square=False)
    A = Convolution(_phantoms.motion_psf() if psf is None else psf, truth.shape)
    return with_noise(A, truth, truth.shape, 0.003, noise, rng)


def ct(
    size: int = 500,
    *,
    angles: int | None = None,
    noise: float = 0.01,
    rng: Any = 0,
    image: Any = None,
) -> Problem:
    """Experiment 2: parallel-beam CT of the Shepp–Logan head, with 120 angles at size 500.

    Examples:
        >>> problem = ct(50)
        >>> problem.A.shape, problem.data_shape
        ((600, 2500), (12, 50))
    """
    truth = _phantoms.shepp_logan(size) if image is None else _picture(image, square=True)
    size = len(truth)
    count = max(round(0.24 * size), 2) if angles is None else checks.integer(angles, "angles", 1)
    A = parallel_beam(size, np.linspace(0, 179, count))
    return with_noise(A, truth, (count, size), 35.9 * (size / 500) ** 2, noise, rng)


def seismic(size: int = 256, *, noise: float = 0.01, rng: Any = 0, image: Any = None) -> Problem:
    """Experiment 3: travel times from 3·size sources on the right to 2·size receivers.

    Half of the receivers are on the left edge, and half on top.
    """
    truth = _phantoms.tectonic(size) if image is None else _picture(image, square=True)
    size = len(truth)
    along, edge = np.arange(size) + (1 - size) / 2, np.full(size, size / 2)
    heights = (np.arange(3 * size) + 0.5) / 3 - size / 2
    sources = np.column_stack([np.full(3 * size, size / 2), heights])
    receivers = np.vstack([np.column_stack([-edge, along]), np.column_stack([along, edge])])
    A = ray_matrix(size, sources[:, None], receivers)
    return with_noise(A, truth, (3 * size, 2 * size), 37.3 * (size / 256) ** 2, noise, rng)


def dynamic_ct(
    size: int = 256, *, frames: int = 10, angles: int = 30, noise: float = 0.001, rng: Any = 0
) -> Problem:
    """Experiment 4: each frame is seen from its own 180°/frames sector, by 2·size rays an angle."""
    truth, angles = _phantoms.moving_blocks(size, frames), checks.integer(angles, "angles", 1)
    A = parallel_beam(size, np.arange(frames * angles) * 180 / (frames * angles), 2 * size)
    index = np.int64 if truth.size >= 2**31 else A.indices.dtype
    indices, starts = A.indices.astype(index, copy=False), A.indptr[:: 2 * size * angles]
    for t in range(frames):
        indices[starts[t] : starts[t + 1]] += t * size**2
    A = sp.csr_array((A.data, indices, A.indptr), shape=(A.shape[0], truth.size))
    return with_noise(A, truth, (frames, angles, 2 * size), 1.9 * (size / 256) ** 2, noise, rng)
