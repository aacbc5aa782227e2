"""The symbol of AᵀA, its gain for each cosine mode, and how far that can be from the truth."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from sgks_kernels.grids._cosines import blur_spectrum, roughness
from sgks_kernels.grids._transforms import FORWARD, INVERSE

from .._linalg.modes import transform
from .._operators import Blur, Operator, Ramp
from .._operators.differences import Differences
from .._types import Array

# One probe gives each mode's gain with a large random error, so neighbouring modes are averaged.
_SMOOTHING = 5
# Where AᵀA is not the same everywhere, a mode's gain is only an average over the image. On CT,
# dividing by this power of it takes fewer iterations than dividing by all of it.
_TRUST = 0.8
# Modes that stand for all in a forecast. The smooth ones are few, but they hold the largest
# eigenvalues, so half of the sample comes from the lowest eighth along each axis.
_MODES, _SMOOTH = 2048, 8
_LEAKY = 0.25  # The share of smooth modes that leak is under 0.1 for blur and CT, and 0.5 for rays.


class Sample(NamedTuple):
    """The gains of AᵀA, of the preconditioner's model of it, and of LᵀL, at some modes."""

    true: Array
    modelled: Array
    penalty: Array
    leaky: bool = False
    covered: float | None = None  # For a beam, the share of the directions that it has.


class Symbol(NamedTuple):
    """`gains()` has every mode."""

    gains: Callable[[], Array]
    sample: Sample
    source: str


def _some_modes(shape: tuple[int, ...]) -> tuple[Array, ...]:
    rng = np.random.default_rng(0)
    smooth = (min(max(length // _SMOOTH, 2 * _SMOOTHING), length) for length in shape)
    return tuple(
        rng.integers(pair, size=(_MODES // 2, 2)).ravel()
        for pair in zip(shape, smooth, strict=True)
    )


def from_psf(psf: Array, grid: tuple[int, ...], known: Differences) -> Symbol:
    """Cosine modes cannot tell a blur from its mirror image, so they model a slanted one badly."""
    sizes = tuple(max(length, round(_MODES ** (1 / psf.ndim))) for length in psf.shape)
    true = mirrored = np.abs(scipy.fft.fftn(psf, sizes)) ** 2
    for axis in range(psf.ndim):
        mirrored = (mirrored + np.roll(np.flip(mirrored, axis), 1, axis)) / 2
    some = _some_modes(sizes)
    penalty = roughness(
        [2 * np.pi * k / size for k, size in zip(some, sizes, strict=True)], *known[1:]
    )
    sample = Sample(true[some], mirrored[some], penalty)
    return Symbol(partial(blur_spectrum, psf, grid), sample, "the PSF")


def from_ramp(ramp: Ramp, known: Differences) -> Symbol:
    """Every plane of the grid has the same gains."""
    grid = known.grid if known.order else (known.grid[0] // math.prod(ramp.plane), *ramp.plane)
    gains, some = np.broadcast_to(ramp.gains(), grid), _some_modes(grid)
    penalty = roughness([np.pi * k / n for k, n in zip(some, grid, strict=True)], *known[1:])
    sample = Sample(gains[some], gains[some], penalty, covered=ramp.covered)
    return Symbol(lambda: gains, sample, "the beam's geometry")


def from_probe(exact: Operator, fast: Operator, known: Differences) -> Symbol:
    """From one product with a random sum of all the modes.

    What leaves a mode for others shows how much its gain varies about the mean.
    """
    A, grid = fast, known.grid
    if len(grid) > 1 and exact.slices == grid[0] > 1:  # All slices have the same symbol.
        A, grid = exact.one_slice(), grid[1:]
    space = A.domain
    signs = np.random.default_rng(0).integers(0, 2, grid, np.int8) * np.float32(2) - 1
    probe, image = transform(INVERSE, signs.copy()).astype(float), space.empty()
    A.fused(probe.ravel(), None, None, image)
    unit = space.norm(image) / image.size**0.5 or 1.0
    modes = signs * transform(FORWARD, (image / unit).astype(np.float32).reshape(grid))

    def gains() -> Array:
        from scipy.ndimage import uniform_filter

        squares = uniform_filter(modes**2, _SMOOTHING, mode="mirror")
        roots = np.sqrt(np.maximum(squares, np.float32(1e-12)))  # The transform's rounding error.
        median = float(np.median(space.sample(roots.ravel())))
        flattened = np.multiply((roots / median) ** _TRUST, unit * median, dtype=float)
        return np.broadcast_to(flattened, known.grid)

    every = _some_modes(known.grid)
    steps = np.indices((_SMOOTHING,) * len(grid)).reshape(len(grid), 1, -1) - _SMOOTHING // 2
    around = zip(every[-len(grid) :], steps, grid, strict=True)
    values = modes[tuple(np.clip(k[:, None] + s, 0, n - 1) for k, s, n in around)].astype(float)
    mean, spread = unit * values.mean(1), unit * values.std(1)
    true, size = np.maximum([mean - spread, mean + spread], 0.0), np.hypot(mean, spread) + 1e-300
    penalty = roughness([np.pi * k / n for k, n in zip(every, known.grid, strict=True)], *known[1:])
    leaky = bool(np.mean((spread > mean)[1::2]) > _LEAKY)  # Every second mode is a smooth one.
    return Symbol(gains, Sample(true, size, penalty, leaky), "a product with a random vector")


def symbol(A: Operator, fast: Operator, known: Differences) -> Symbol:
    """From what A tells of itself, or else from a probe. Its gains are computed once."""
    told = A.structure
    if isinstance(told, Ramp) and (not known.order or told.plane == known.grid[-2:]):
        found = from_ramp(told, known)
    elif isinstance(told, Blur) and told.even and (not known.order or told.grid == known.grid):
        found = from_psf(told.weighted_psf, told.grid, known)
    else:
        blurred = isinstance(told, Blur) and not known.order  # The identity has no grid.
        found = from_probe(A, fast, known._replace(grid=told.grid) if blurred else known)  # type: ignore[union-attr]
    return found._replace(gains=cache(found.gains))
