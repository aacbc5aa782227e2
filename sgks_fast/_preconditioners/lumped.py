"""M̂ = λLᵀL + a multiple of the diagonal of AᵀA, for an A that no small sketch stands for."""

import math

import numpy as np

from .._linalg.panels import panels, vectors
from .._types import Array
from .diagonal import at_the_point
from .inverse import Inverse
from .model import Model, Rung
from .parts import Parts
from .sparse_part import SparsePart

_REACH = 10.0  # The iterations hardly depend on the diagonal's multiple within this factor.


class Lumped(Inverse):
    """The inverse of λLᵀL + a diagonal, at one λ."""

    why, inverts_penalty = "no sketch of A would be small enough to save time", True

    def __init__(self, part: SparsePart, lam: float) -> None:
        self._part, self.lam, self.inverter = part, lam, part.inverter
        self.name = f"{self.inverter.name} for λLᵀL and the diagonal of AᵀA, with no sketch"
        self.cost = self.inverter.cost

    def _vector(self, lam: float, v: Array) -> Array:
        solution = self.inverter.solve(v[None])
        return np.asarray(self._part.unpenalised.complete(self.lam, v[None], solution)[0])

    def _block(self, lam: float, rows: Array) -> Array:
        solution = self.inverter.solve(block := panels(rows))
        return vectors(self._part.unpenalised.complete(self.lam, block, solution))[: len(rows)]


def _price(model: Model, lam: float, funds: float) -> float:
    parts = model.part(Parts)
    if not lam or parts.obstacle is not None:
        return math.inf
    regular = model.problem.null_space.differences  # Cosines and multilevel scaling serve most.
    return math.inf if regular and not parts.is_diagonal(funds) else parts.lumped


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    """On smooth x, AᵀA exceeds its diagonal by about the overlap; on rough x it falls short."""
    model = at_the_point(model, lam)
    problem, parts = model.problem, model.part(Parts)
    if parts.obstacle is not None:
        return None
    (squares, overlap), key = parts.columns, (lam, problem.fast)
    part = problem.cache.get("lumped", lambda: parts.mesh.part(lam, overlap**0.5 * squares), key)
    return Lumped(part, lam) if part and parts.serves(part) else None


RUNG = Rung(_price, _build, _REACH, follows=True, sparse_part=True)
