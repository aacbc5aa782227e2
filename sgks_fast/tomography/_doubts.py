"""What the residual of a fit says of the model. Arrays are (row, view, cell)."""

from enum import Enum
from typing import Any

import numpy as np

from .._objective import Poisson
from .._types import Array
from ._geometry import Geometry
from ._stripes import shows_stripes

# A residual means a wrong model if it exceeds these multiples of the noise and of the data. A wrong
# geometry shows sooner in what varies from view to view, compared also with that part of the data.
_LARGE, _MOVING = (4.0, 0.04), (1.6, 0.01, 0.15)
# A few readings hold it if it is more than this share of the data, and clipping it at this quantile
# makes it this many times smaller: if they are the darkest, and otherwise, when edges may be such.
_VISIBLE, _MOST, _HEAVY = 0.01, 0.9, (2.0, 3.0)
_STARVED = 2.0  # Rays that are this much darker than most have a seventh of their photons.

_DARKEST = 16.0  # A line integral beyond this comes from no count, so it is in other units.
# Readings are clipped if more lie within the first distance of the darkest, which allows for the
# flat field, than in the rest of the second; and if they occur in this share of the views.
_AT_THE_FLOOR, _NEAR_THE_FLOOR, _VIEWS = 0.1, 1.0, 0.1
_FAR = 3.0  # A reading is an outlier at this many times the residual that most have.


class Fault(Enum):
    """Those that have a cure. Each value says what is done."""

    STARVED = (
        "The darkest rays counted few photons or were clipped, as behind metal. They would draw "
        "streaks, so --fidelity poisson is used. --fidelity 2 weighs all rays alike."
    )
    OUTLIERS = (
        "A few readings fit no object and would draw streaks, so they are dropped. "
        "--fidelity 2 keeps them."
    )
    STRIPES = (
        "The views share stripes, which would become rings, so those are suppressed. --no-rings "
        "leaves them in."
    )


def noise_samples(data: Array) -> Array:
    """Differences along both views and cells, in which the object hardly shows."""
    return np.asarray(np.diff(np.diff(data, 2, axis=1), 2, axis=2) / 6).ravel()


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else np.inf


def _clipped(residual: Array) -> Array:
    limit = np.quantile(np.abs(residual), _MOST)
    return np.asarray(residual.clip(-limit, limit))


def _far_above_the_noise(residual: Array, data: Array, size: float, cut: bool) -> bool:
    """If the object is `cut` off, what passes by outside the grid leaves a moving residual too."""
    noise = _rms(noise_samples(data))
    moving, varying = (np.sqrt(each.var(1).mean()) for each in (residual, data))
    large = _rms(residual) > np.max(np.multiply(_LARGE, (noise, size)))
    return bool(
        large or (not cut and moving > np.max(np.multiply(_MOVING, (noise, size, varying))))
    )


def _geometry_doubt(residual: Array, data: Array, size: float, geometry: Geometry) -> str | None:
    if not _far_above_the_noise(residual, data, size, bool(geometry.radius)):
        return None
    distances = "--source-distance, --detector-distance and --cell"
    return (
        f"the residual is {_rms(residual) / size:.0%} of the data, far above "
        "the noise, so the geometry may be wrong. Check the axis (--centre), the span of "
        f"the angles, {distances if geometry.source else 'that the beam is parallel'}, "
        "--values, and whether the sample has moved. Outliers call for --fidelity 1"
    )


def of_the_model(
    residual: Array, data: Array, size: float, geometry: Geometry, fidelity: Any, smoothed: bool
) -> Fault | str | None:
    """The data have no gaps, and `size` is the root mean square of the whole scan.

    If the picture is `smoothed`, λ explains the residual.
    """
    darkness = data - np.median(data)
    rough = _VISIBLE * size < _rms(residual) < 2 * _rms(noise_samples(data))
    somewhat, heavy = rough & (_rms(residual) > np.multiply(_HEAVY, _rms(_clipped(residual))))
    starved = somewhat and np.average(darkness, weights=residual**2) > _STARVED
    starved = starved and data.max() < _DARKEST
    if starved and fidelity is None:
        return Fault.STARVED
    if smoothed:
        return None
    if isinstance(fidelity, Poisson):
        residual, heavy = residual * np.exp(-darkness.clip(0) / 2), heavy and not starved
    elif fidelity is not None:  # It is there to leave the outliers.
        residual, heavy = _clipped(residual), False
    return _geometry_doubt(residual, data, size, geometry) or (Fault.OUTLIERS if heavy else None)


def of_stripes(residual: Array, model: Array) -> Fault | None:
    return Fault.STRIPES if residual.shape[2] > 1 and shows_stripes(residual, model) else None


def is_clipped(data: Array) -> bool:
    """Whether the darkest readings pile up far above the others, as at a floor of one count."""
    good = data[np.isfinite(data)]
    if not (good.size and np.median(good) + _STARVED < (top := good.max()) < _DARKEST):
        return False
    floor, near = data > top - _AT_THE_FLOOR, np.count_nonzero(good > top - _NEAR_THE_FLOOR)
    return bool(2 * np.count_nonzero(floor) > near and floor.any((0, 2)).mean() >= _VIEWS)


def outlying(residual: Array) -> Array:
    """The readings that lie far from the fit, unlike those in the next views."""
    sizes = np.abs(residual)
    sides = np.pad(residual, ((0, 0), (1, 1), (0, 0)), "reflect")
    jumps = np.minimum(np.abs(residual - sides[:, :-2]), np.abs(residual - sides[:, 2:]))
    return np.asarray(np.minimum(sizes, jumps) > _FAR * np.quantile(sizes[sizes > 0], _MOST))
