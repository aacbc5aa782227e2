"""M⁻¹, within any constraints, for blocks of vectors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._input.null_space import NullSpace
from .._methods.block import Block, Loaded, adjoints, products
from .._objective import Objective
from .._operators import Light, Stack, normal_product
from .._plan import Preconditioner
from .._plan.plan import MAXITER
from .._preconditioners import Model
from .._preconditioners.costs import CERTAINTY, CHEAP
from .._preconditioners.diagonal import Diagonal
from .._preconditioners.parts import Parts
from .._result import StopReason
from .._runtime.cache import Cache
from .._types import Array

_BORNE = 1e-12  # Of a load, what constraints leave by rounding.
# A null vector holds about 1 of a standard normal vector, and this little only once in 100 times.
_RECOVERED = 0.01
_EASY = 30  # The iterations of an easy solve, which a factor saves.
_ENOUGH = 0.01  # A solve that cannot meet its tol still serves with this error.
_UNRESOLVED = (
    "the data and L restrain some direction of x so weakly that its variance cannot be computed: "
    "raise lam, or add a small multiple of the identity to L"
)
_UNBOUNDED = (
    "neither the data nor L restrains some direction of x, so its variance is infinite: raise lam "
    "above zero, add a small multiple of the identity to L, or fix that direction by a constraint"
)


def _is_definite(preconditioner: Preconditioner, lam: float) -> bool | None:
    """Whether M is, on the steps that keep the constraints. None if that cannot be told."""
    model = preconditioner.model
    problem, equal = model.problem, model.problem.constraints
    if problem.definite(lam) or not problem.freedom or model.part(Parts).is_definite(lam):
        return True
    if equal:  # They restrain what rows of A would.
        rows = sp.vstack([sp.csr_array(equal.row(i)[None]) for i in range(equal.count)], "csr")
        A = Stack([problem.A, Light(rows * (problem.null_space.gain or 1.0))], interleaved=False)
        null_space = NullSpace(A, problem.L, problem.null_space.gain, Cache())
        problem = replace(problem.with_hessian(A, problem.L), null_space=null_space)
    diagonal = Diagonal(Model(problem))
    if problem.null_space.hides or not (diagonal.fit + lam * diagonal.penalty).all():
        return False
    if problem.definite(lam):
        return True
    if (factor := preconditioner.factor(lam, CERTAINTY)) and factor.reveals_rank:
        return not factor.null_part(lam, np.sin(np.arange(1.0, diagonal.fit.size + 1) ** 2)).any()
    return (
        bool(factor and factor.shortfall(lam) == 1) or diagonal.finds_unique_minimiser(lam) or None
    )


class Inverse:
    """Each method takes vectors as rows."""

    def __init__(self, default: Preconditioner, lam: float) -> None:
        problem, self._lam = default.model.problem, lam
        if (definite := _is_definite(default, lam)) is False:
            raise ValueError(_UNBOUNDED)
        equal = problem.constraints and problem.constraints.aiming_at(
            0 * problem.constraints.target
        )
        zero = np.zeros(problem.b.size)
        still = replace(problem, b=zero, data=zero, x0=None, reference=None, constraints=equal)
        self._parts = {name: getattr(still, name) for name in Objective.__dataclass_fields__}
        self.problem, self._block, self._work = problem, Block(default, lam, MAXITER), 0.0
        factor = default.factor(
            lam, max(CHEAP, default.model.solves * _EASY * default.model.costs.iteration)
        )
        unsquared = factor and factor.reveals_rank and factor.shortfall(lam) == 1
        self._unsquared = factor if unsquared else None
        self._factor = factor if factor and factor.shortfall(lam) == 1 else None
        if definite is None and not self._recovers(default.model.part(Diagonal).at(lam) ** 0.5):
            raise ValueError(_UNBOUNDED)

    def _recovers(self, roots: Array) -> bool:
        """Whether a random z comes back from Mz, as it does only if M has no null space."""
        problem, z = self.problem, np.random.default_rng(0).standard_normal(roots.size) / roots
        z = problem.constraints.project(z) if problem.constraints else z
        normal_product(problem.A, problem.L, self._lam)(z, load := np.empty(z.size))
        tol = _RECOVERED**2 / z.size
        return problem.space.norm(roots * (self.solve(load[None], tol)[0] - z)) <= _RECOVERED

    def affords(self, budget: float) -> int:
        """The solves that cost so much, to judge by the last."""
        return int(budget / (self._work or self._block.work or np.inf))

    def solve(self, loads: Array, tol: float) -> Array:
        if self._unsquared:  # Iterations with M would lose the digits that this has kept.
            return self._unsquared.solve(self._lam, loads)
        if self._factor and self._factor.rounding <= tol**0.5 and not self.problem.constraints:
            self._work = self._factor.cost
            return self._factor.solve(self._lam, loads)
        out, sizes = np.zeros(loads.shape), np.abs(loads).max(axis=1, initial=0)
        if equal := self.problem.constraints:  # What they bear moves nothing.
            loads = np.array([equal.project(load.copy()) for load in loads]).reshape(out.shape)
        some = np.flatnonzero(np.abs(loads).max(axis=1, initial=0) > _BORNE * sizes)
        problems = (Loaded(**self._parts | {"adjoint_data": loads[i] / sizes[i]}) for i in some)
        columns = list(self._block.solve(problems, tol))
        for i, column in zip(some, columns, strict=True):
            if column.reason is not StopReason.CONVERGED and not column.stopping.error.within(
                _ENOUGH
            ):
                raise ValueError(_UNRESOLVED)
            out[i] = sizes[i] * column.x
        return out

    def in_pieces(
        self, count: int, rows: Callable[[int, int], Array]
    ) -> Iterator[tuple[slice, Array]]:
        """That many rows, as many at a time as fit in memory. `rows` makes those of a range."""
        for first in range(0, count, self._block.width):
            end = min(first + self._block.width, count)
            yield slice(first, end), rows(first, end)

    def pulls(self, data: Array) -> Array:
        """Aᵀ times each."""
        return adjoints(self._block.A, np.ascontiguousarray(data))

    def images(self, rows: Array) -> tuple[Array, Array]:
        """A times each, and AᵀA times each."""
        return products(self._block.A, list(rows))

    def draws(self, count: int, rng: np.random.Generator, tol: float) -> Iterator[Array]:
        """Some at a time. Noise in b and in Lx gives loads with the covariance M, and x has M⁻¹."""
        (m, _), L = self.problem.A.shape, self.problem.L
        length = m + L.shape[0]
        for _, noise in self.in_pieces(count, lambda i, j: rng.standard_normal((j - i, length))):
            loads = self.pulls(noise[:, :m])
            loads += self._lam**0.5 * adjoints(L, np.ascontiguousarray(noise[:, m:]))
            yield self.solve(loads, tol)
