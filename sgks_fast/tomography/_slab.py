"""Solves for some neighbouring slices, and looks at what the fit leaves."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._objective import Poisson
from .._operators import Gradient, as_operator
from .._result import Result
from .._runtime.interrupts import salvaged
from .._solve import solve
from .._types import Array
from ._cells import filled
from ._consistency import make_consistent
from ._geometry import Geometry
from ._outline import continued
from ._stripes import Unstriped, guessed_stripes, shows_stripes

# A residual means a wrong model if it exceeds these multiples of the noise and of the data. A wrong
# geometry shows sooner in what varies from view to view, compared also with that part of the data.
_LARGE, _MOVING = (4.0, 0.04), (1.6, 0.01, 0.15)
_LOOKED_AT = 8  # Rows of the residual.
_STRIPES = "the residual shows stripes, which become rings in the picture: try --rings"


class Solved(NamedTuple):
    slices: Array
    result: Result
    doubts: list[str]


def _noise(data: Array) -> Array:
    """Samples of it: differences along both views and cells, in which the object hardly shows."""
    return np.asarray(np.diff(np.diff(data, 2, axis=1), 2, axis=2) / 6).ravel()


def _give_noise(whole: Array, data: Array, geometry: Geometry) -> None:
    """To the added cells. A rule would take cells without any for proof that there is little."""
    added = np.pad(np.zeros(geometry.cells, bool), geometry.pads, constant_values=True)
    rng = np.random.default_rng(0)
    if (samples := _noise(filled(data))).size:
        for row in whole:
            row[:, added] += rng.choice(samples, (len(row), added.sum()))


def _far_above_the_noise(residual: Array, data: Array, size: float, cut: bool) -> bool:
    """If the object is `cut` off, what passes by outside the grid leaves a moving residual too."""
    noise = np.sqrt(np.mean(samples**2)) if (samples := _noise(data)).size else np.inf
    moving, varying = (np.sqrt(each.var(1).mean()) for each in (residual, data))
    large = np.sqrt(np.mean(residual**2)) > np.max(np.multiply(_LARGE, (noise, size)))
    return bool(
        large or (not cut and moving > np.max(np.multiply(_MOVING, (noise, size, varying))))
    )


@dataclass(frozen=True)
class Model:
    """What all slabs share. `side` cells make a bin, and slices lie `step` rows apart."""

    geometry: Geometry
    side: int
    step: int
    rings: bool
    mean_square: float  # Of the line integrals of the whole scan.

    def solve(self, data: Array, **options: Any) -> Solved:
        """After Ctrl-C, the result is the last iterate."""
        geometry, rows = self.geometry, len(data)
        data = data - guessed_stripes(filled(data)) if self.rings else data
        whole = continued(data, geometry)
        if geometry.radius:
            make_consistent(whole, geometry)
        if any(geometry.pads) and not isinstance(options["lam"], float):
            _give_noise(whole, data, geometry)
        good = np.ascontiguousarray(geometry.arranged(np.isfinite(whole)))
        b = np.where(good, geometry.arranged(whole), 0).ravel().astype(float)
        weights = None if self.side == 1 and good.all() else self.side * good.ravel()
        if isinstance(options.get("fidelity"), Poisson):
            # A count's logarithm has a variance of one over it, so transmission is the weight.
            integrals = np.pad(filled(data), ((0, 0), (0, 0), geometry.pads), "edge")
            weights = self.side * (good * np.exp(-geometry.arranged(integrals) / 2)).ravel()
            options |= {"fidelity": None, "bounds": options.get("bounds") or (0.0, None)}
        b /= self.side  # With the weights, this gives A the lengths of cells before binning.
        A: Any = geometry.operator(rows)
        if self.rings:
            A = Unstriped(as_operator(A, "A"), good, axis=int(geometry.source is None))
            A.weigh(b)
        L = Gradient(geometry.shape(rows), (1 / self.step, 1, 1))
        result = salvaged(solve, A, b, L, weights=weights, **options)
        doubts = self._doubts(geometry.measured(whole), result) if result.converged else []
        return Solved(geometry.cropped(result.x, rows), result, doubts)

    def _doubts(self, data: Array, result: Result) -> list[str]:
        geometry, some = self.geometry, slice(None, None, -(-len(data) // _LOOKED_AT))
        order = geometry.arranged(np.empty((len(data), geometry.angles.size, 0))).shape[:2]
        model = (geometry.operator(len(data)) @ result.x).reshape(*order, -1)
        model, data = self.side * geometry.measured(geometry.arranged(model))[some], data[some]
        whole, size = filled(data), self.mean_square**0.5
        residual = np.where(np.isnan(data), 0, model - data)
        misfit = result.history.residual_norm[-1] ** 2
        smoothed = result.objective > 2 * misfit and not result.fidelity  # λ explains the residual.
        if _far_above_the_noise(residual, whole, size, bool(geometry.radius)) and not smoothed:
            distances = "--source-distance, --detector-distance and --cell"
            share = np.sqrt(np.mean(residual**2)) / size
            return [
                f"the residual is {share:.0%} of the data, far above "
                "the noise, so the geometry may be wrong. Check the axis (--centre), the span of "
                f"the angles, {distances if geometry.source else 'that the beam is parallel'}, "
                "--values, and whether the sample has moved. Outliers call for --fidelity 1"
            ]
        striped = not self.rings and data.shape[2] > 1 and shows_stripes(residual, model)
        return [_STRIPES] * striped
