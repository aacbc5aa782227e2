"""Seven integral equations ∫K(s, t)·x(t) dt = b(s), by the midpoint rule. A is dense.

The kernels and solutions are those that P. C. Hansen collected for Regularization Tools.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._runtime import memory
from .._types import Array
from ._gallery import Problem, with_noise

_SIZE = 150  # The default size, at which each `lam` below is near the best.


def _equation(
    kernel: Callable[[Array, Array], Array],
    solution: Callable[[Array], Array],
    interval: tuple[float, float],
    lam: float,
    size: int,
    noise: float,
    rng: Any,
) -> Problem:
    size = checks.integer(size, "size", 2)
    memory.require(40 * size**2, "the matrix", "lower size")
    step = (interval[1] - interval[0]) / size
    t = interval[0] + (np.arange(size) + 0.5) * step
    A = step * kernel(t[:, None], t[None, :])
    return with_noise(A, solution(t), (size,), lam * size / _SIZE, noise, rng)


def shaw(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """Light through a slit (Shaw 1972). x has two humps.

    Examples:
        >>> shaw(40).A.shape
        (40, 40)
    """

    def kernel(s: Array, t: Array) -> Array:
        return np.asarray(((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2)

    def solution(t: Array) -> Array:
        return np.asarray(2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2))

    return _equation(kernel, solution, (-np.pi / 2, np.pi / 2), 0.006, size, noise, rng)


def baart(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """K = exp(s·cos t) for s in [0, π/2], and x = sin t on [0, π] (Baart 1982)."""
    return _equation(
        lambda s, t: np.exp(s / 2 * np.cos(t)), np.sin, (0, np.pi), 0.2, size, noise, rng
    )


def phillips(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """A raised cosine, convolved with itself (Phillips 1962)."""

    def bump(z: Array) -> Array:
        return np.asarray((1 + np.cos(np.pi * z / 3)) * (abs(z) < 3))

    return _equation(lambda s, t: bump(s - t), bump, (-6, 6), 1.0, size, noise, rng)


def heat(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """A surface's temperature from that inside the body (Carasso 1982), for conductivity 1."""

    def kernel(s: Array, t: Array) -> Array:
        delay = np.abs(s - t) + t[0, 0]  # The data is taken at the end of each step.
        return np.asarray((s >= t) * np.exp(-0.25 / delay) / np.sqrt(4 * np.pi * delay**3))

    def pulse(t: Array) -> Array:
        u = 20 * t
        pieces = [0.1875 * u**2, 0.75 + (u - 2) * (3 - u), 0.75 * np.exp(6 - 2 * u)]
        return np.select([u < 2, u < 3, u < 10], pieces)

    return _equation(kernel, pulse, (0, 1), 1e-4, size, noise, rng)


def deriv2(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """The second derivative of b, which is zero at both ends. x = t."""

    def green(s: Array, t: Array) -> Array:
        return np.asarray(np.minimum(s, t) * (np.maximum(s, t) - 1))

    return _equation(green, lambda t: t, (0, 1), 3e-4, size, noise, rng)


def gravity(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """The density of a rod at depth 0.25, from its vertical pull at the surface."""

    def kernel(s: Array, t: Array) -> Array:
        return np.asarray(0.25 / np.hypot(0.25, s - t) ** 3)

    def density(t: Array) -> Array:
        return np.asarray(np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2)

    return _equation(kernel, density, (0, 1), 0.6, size, noise, rng)


def foxgood(size: int = _SIZE, *, noise: float = 0.01, rng: Any = 0) -> Problem:
    """K = √(s² + t²) and x = t on [0, 1] (Fox and Goodwin 1953)."""
    return _equation(np.hypot, lambda t: t, (0, 1), 0.3, size, noise, rng)
