"""M̂ = λLᵀL + a multiple of the diagonal of AᵀA, for an A that no small sketch stands for."""

import math

import numpy as np

from .._linalg.panels import panels, vectors
from .._operators import Operator
from .._types import Array
from .sparse_part import Mesh, SparsePart


def concentration(A: Operator, scale: Array | float = 1.0) -> float:
    """n·‖N‖²/trace(N)² for N = AᵀA with scaled columns: n over its effective rank."""
    z, out = A.domain.random(np.random.default_rng(0)), A.domain.empty()
    trace = A.fused(scale * z, None, None, out)
    return A.domain.norm(scale * out / trace) ** 2 * z.size if trace else 1.0


class Lumped:
    """The inverse of λLᵀL + a diagonal, at one λ."""

    def __init__(self, part: SparsePart, lam: float) -> None:
        self._part, self.lam, self.inverter = part, lam, part.inverter
        self.cost, self.hides = self.inverter.cost, part.unpenalised.hidden

    def __str__(self) -> str:
        return f"{self.inverter.name} for λLᵀL and the diagonal of AᵀA, with no sketch"

    def solve(self, lam: float, v: Array) -> Array:
        solution = self.inverter.solve(v[None])
        return np.asarray(self._part.unpenalised.complete(self.lam, v[None], solution)[0])

    def solve_rows(self, lam: float, rows: Array) -> Array:
        solution = self.inverter.solve(block := panels(rows))
        return vectors(self._part.unpenalised.complete(self.lam, block, solution))[: len(rows)]


def overlap(A: Operator, squares: Array) -> float:
    """The concentration of AᵀA, whose diagonal that is, with unit columns."""
    return concentration(A, np.where(squares > 0, squares, math.inf) ** -0.5)


def lump(squares: Array, overlap: float, mesh: Mesh, lam: float) -> Lumped | None:
    """`squares` is the diagonal of AᵀA. None if the mesh has no sparse part."""
    # On smooth x, AᵀA exceeds its diagonal by about the concentration, and on rough x it falls
    # short. The iterations hardly depend on the multiple within that range.
    part = mesh.part(lam, overlap**0.5 * squares)
    return part and Lumped(part, lam)
