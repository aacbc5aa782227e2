"""Solves for some neighbouring slices."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._objective import Poisson
from .._operators import Gradient
from .._result import Result
from .._runtime.interrupts import salvaged
from .._solve import solve
from .._types import Array
from ._cells import despeckled, filled
from ._consistency import capped, make_consistent
from ._doubts import (
    Fault,
    is_clipped,
    noise_samples,
    of_stripes,
    of_the_model,
    outlying,
)
from ._gaps import Gapped
from ._geometry import Geometry
from ._outline import continued
from ._stripes import Unstriped, guessed_stripes

_LOOKED_AT = 8  # Rows of the residual.
_ROUNDS = 3  # Outliers raise λ, and so hide smaller ones.


class Solved(NamedTuple):
    slices: Array
    result: Result
    cured: list[Fault]
    doubts: list[str]


def _give_noise(whole: Array, data: Array, geometry: Geometry) -> None:
    """To the added cells. A rule would take cells without any for proof that there is little."""
    measured = np.zeros((len(data), geometry.cells), bool)
    added = np.pad(measured, (geometry.caps(len(data)), geometry.pads), constant_values=True)
    rng = np.random.default_rng(0)
    if (samples := noise_samples(filled(data))).size:
        for row, cells in zip(whole, added, strict=True):
            row[:, cells] += rng.choice(samples, (len(row), cells.sum()))


@dataclass(frozen=True)
class Model:
    """What all slabs share. `side` cells make a bin, and slices lie `step` rows apart."""

    geometry: Geometry
    side: int
    step: int
    rings: bool | None  # None leaves it to the residual.
    mean_square: float  # Of the line integrals of the whole scan.

    def solve(self, data: Array, known: Iterable[Fault] = (), **options: Any) -> Solved:
        """With the cure of each fault that is `known`, or that the data or a residual shows.

        After Ctrl-C, the result is the last iterate.
        """
        cured, rounds = set(known), _ROUNDS
        if options.get("fidelity") is None and is_clipped(data):
            cured.add(Fault.STARVED)
        while True:
            rings = bool(self.rings) or Fault.STRIPES in cured
            fidelity = Poisson() if Fault.STARVED in cured else options.get("fidelity")
            result, used = self._solve(data, rings, options | {"fidelity": fidelity})
            fault = None
            if result.converged:
                residual, fault = self._judged(used, rings, result, fidelity)
                if fault is Fault.OUTLIERS:
                    cured.add(fault)
                if Fault.OUTLIERS in cured and rounds and (far := outlying(residual)).any():
                    data, rounds = np.where(far, np.nan, data), rounds - 1
                    continue
            if not isinstance(fault, Fault) or fault in cured:
                slices = self.geometry.cropped(result.x, len(data))
                doubts = [fault] if isinstance(fault, str) else []
                return Solved(slices, result, [each for each in Fault if each in cured], doubts)
            cured.add(fault)

    def _solve(self, data: Array, rings: bool, options: dict[str, Any]) -> tuple[Result, Array]:
        """With the measured cells as they were fitted."""
        geometry, rows = self.geometry, len(data)
        data = data - guessed_stripes(filled(data)) if rings else data
        whole = continued(data, geometry)
        caps, rough = geometry.caps(rows), None
        if geometry.radius or (any(caps) and geometry.long):
            rough = make_consistent(whole, geometry)
        if any(caps):
            whole, rough = capped(whole, geometry, rough if geometry.long else None), None
        if any(geometry.pads + caps) and not isinstance(options["lam"], float):
            _give_noise(whole, data, geometry)
        good = np.ascontiguousarray(geometry.arranged(np.isfinite(whole)))
        b, used = geometry.arranged(whole), geometry.measured(whole[caps[0] :][:rows])
        b[~good] = 0.0
        A, weights = geometry.operator(rows), None
        if isinstance(options.get("fidelity"), Poisson):
            # A count's logarithm has a variance of one over it, so transmission is the weight.
            # Its own would give a reading that is too bright the most say.
            integrals = np.pad([*map(despeckled, data)], (caps, (0, 0), geometry.pads), "edge")
            weights = self.side * (good * np.exp(-geometry.arranged(integrals) / 2))
            options |= {"fidelity": None, "bounds": options.get("bounds") or (0.0, None)}
        elif (self.side > 1 or not good.all()) and geometry.is_cone(rows):
            A = Gapped(A, np.flatnonzero(~good), self.side)
        elif self.side > 1 or not good.all():
            weights = self.side * good
        if weights is not None:  # Either way, A gets the lengths of cells before binning.
            b = b.astype(float) / self.side
        if rings:
            A = Unstriped(A, good, axis=int(geometry.source is None or geometry.fans))
            b = A.weigh(b.astype(float, "C").ravel())
        L = Gradient(geometry.shape(rows), (1 / self.step, 1, 1))
        result = salvaged(solve, A, b, L, weights=weights, **options)
        geometry.arranged(whole)[~good] = np.nan
        return result, used

    def _judged(
        self, data: Array, rings: bool, result: Result, fidelity: Any
    ) -> tuple[Array, Fault | str | None]:
        """The residual, and what some of its rows say of the model."""
        geometry, some = self.geometry, slice(None, None, -(-len(data) // _LOOKED_AT))
        measured = replace(geometry, capped=False)
        model = self.side * geometry.measured(measured.projected(result.x, len(data)))
        residual, size = np.nan_to_num(model - data, copy=False), self.mean_square**0.5
        misfit = result.history.residual_norm[-1] ** 2
        smoothed = result.objective > 2 * misfit and not result.fidelity
        fault = of_the_model(residual[some], filled(data[some]), size, geometry, fidelity, smoothed)
        if not (fault or rings or self.rings is False):
            fault = of_stripes(residual[some], model[some])
        return residual, fault
