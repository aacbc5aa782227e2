"""Solves for some neighbouring slices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._objective import Fidelity, Poisson
from .._operators import Gradient, as_operator
from .._result import Result
from .._runtime.interrupts import salvaged
from .._solve import solve
from .._types import Array
from ._cells import despeckled, filled
from ._consistency import make_consistent
from ._doubts import noise_samples, of_stripes, of_the_model
from ._geometry import Geometry
from ._outline import continued
from ._stripes import Unstriped, guessed_stripes

_LOOKED_AT = 8  # Rows of the residual.


class Solved(NamedTuple):
    slices: Array
    result: Result
    doubts: Callable[[], list[str]]  # They cost a product, so only a slab that is kept asks.


def _give_noise(whole: Array, data: Array, geometry: Geometry) -> None:
    """To the added cells. A rule would take cells without any for proof that there is little."""
    added = np.pad(np.zeros(geometry.cells, bool), geometry.pads, constant_values=True)
    rng = np.random.default_rng(0)
    if (samples := noise_samples(filled(data))).size:
        for row in whole:
            row[:, added] += rng.choice(samples, (len(row), added.sum()))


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
        if isinstance(fidelity := options.get("fidelity"), Poisson):
            # A count's logarithm has a variance of one over it, so transmission is the weight.
            # Its own would give a reading that is too bright the most say.
            integrals = np.pad([*map(despeckled, data)], ((0, 0), (0, 0), geometry.pads), "edge")
            weights = self.side * (good * np.exp(-geometry.arranged(integrals) / 2)).ravel()
            options |= {"fidelity": None, "bounds": options.get("bounds") or (0.0, None)}
        b /= self.side  # With the weights, this gives A the lengths of cells before binning.
        A: Any = geometry.operator(rows)
        if self.rings:
            A = Unstriped(as_operator(A, "A"), good, axis=int(geometry.source is None))
            A.weigh(b)
        L = Gradient(geometry.shape(rows), (1 / self.step, 1, 1))
        result = salvaged(solve, A, b, L, weights=weights, **options)
        doubts = partial(self._doubts, geometry.measured(whole), result, fidelity)
        return Solved(geometry.cropped(result.x, rows), result, doubts)

    def _doubts(self, data: Array, result: Result, fidelity: Fidelity | None) -> list[str]:
        if not result.converged:
            return []
        geometry, some = self.geometry, slice(None, None, -(-len(data) // _LOOKED_AT))
        order = geometry.arranged(np.empty((len(data), geometry.angles.size, 0))).shape[:2]
        model = geometry.operator(len(data))._times(result.x).reshape(*order, -1)
        model, data = self.side * geometry.measured(geometry.arranged(model))[some], data[some]
        residual, size = np.where(np.isnan(data), 0, model - data), self.mean_square**0.5
        misfit = result.history.residual_norm[-1] ** 2
        smoothed = result.objective > 2 * misfit and not result.fidelity
        doubt = of_the_model(residual, filled(data), size, geometry, fidelity, smoothed)
        doubt = doubt or (None if self.rings else of_stripes(residual, model))
        return [doubt] if doubt else []
