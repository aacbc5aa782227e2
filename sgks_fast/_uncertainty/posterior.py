"""What any posterior answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._objective import Objective
from .._result import Result
from .._rules.curve import measurements
from .._runtime import memory
from .._runtime.interrupts import hand_back
from .._types import Array

Guard = Callable[[], AbstractContextManager[Any]]  # What solves must run within.
_LEAST_LEFT = 0.5  # With fewer degrees of freedom left, the residual shows no noise.


class Posterior(ABC):
    """How sure a solution is. `Solver.posterior` makes one.

    With squared terms and no bounds it is a Gaussian, whose covariance is noise²·(AᵀA + lam·LᵀL)⁻¹.
    Otherwise it is described by solves of perturbed problems.

    - `result`: The `Result` of the solve.
    - `linearized`: Whether A is the Jacobian of a `Nonlinear` model at that x.
    """

    linearized = False

    def __init__(
        self, result: Result, problem: Objective, noise: float | None, guard: Guard
    ) -> None:
        self.result, self._problem, self._given, self._guard = result, problem, noise, guard
        self._parts = 1 + problem.A.is_complex  # Of a datum, which share its variance.

    def __repr__(self) -> str:
        where = ", linearized at the solution" * self.linearized
        return f"Posterior(lam={self.result.lam:.6g}{where})"

    @abstractmethod
    def _trace(self, rough: bool) -> float: ...

    @abstractmethod
    def _misfit(self) -> float: ...

    @abstractmethod
    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]: ...

    @abstractmethod
    def _std(self, rows: Any) -> Array: ...

    @abstractmethod
    def _interval(self, tail: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def _covariance(self) -> Array: ...

    @cached_property
    def dof(self) -> float:
        """The degrees of freedom: the trace of the derivative of Ax with respect to b."""
        with self._guard():
            return self._trace(rough=False) / self._parts

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a weighted datum: as given, or else ‖Ax − b‖/√(m − dof)."""
        if self._given is not None:
            return self._given
        with self._guard():
            left = measurements(self._problem) - self._trace(rough=True)
        if left < _LEAST_LEFT:
            raise ValueError(
                "x meets all of the data at this lam, so the residual says nothing of the noise: "
                "give it, as in posterior(b, lam, noise=0.1)"
            )
        return float(self._misfit() * (self._parts / left) ** 0.5)

    @property
    def _scale(self) -> float:
        return float(self.noise / self._parts**0.5)

    def samples(self, count: int, rng: Any = 0) -> Array:
        """That many draws of x, as the rows of an array."""
        count, rng = checks.integer(count, "count", 0), checks.generator(rng)
        size = 16 * count * self._problem.space.size
        memory.require(size, f"{count:,} samples", "draw them a few at a time, with one generator")
        pieces = [np.empty((0, self.result.x.size))]
        try:
            with self._guard():
                pieces.extend(self._draws(count, rng))
        except BaseException as error:
            hand_back(error, samples=np.vstack(pieces))
            raise
        return np.vstack(pieces)

    def _rows(self, of: Any) -> Any:
        n = self.result.x.size
        if hasattr(of, "tocsr") or sp.issparse(of):
            rows = sp.csr_array(of.tocsr().reshape(1, -1) if len(of.shape) == 1 else of.tocsr())
            checks.finite(checks.numeric(rows.data, "of"), "of")
        else:
            rows = checks.finite(checks.numeric(of, "of"), "of")
            rows = rows.reshape(1, n) if rows.size == n else rows
        if rows.ndim != 2 or rows.shape[1] != n:
            raise ValueError(f"of has shape {rows.shape}, but x has {n} entries")
        if np.iscomplexobj(rows) and not self._problem.is_complex:
            raise ValueError("of is complex, but x is real")
        return rows

    def std(self, of: Any = None) -> Array:
        """The standard deviation of each unknown; or of each row of the matrix `of` times x."""
        return self._std(None if of is None else self._rows(of))

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high) for each unknown, with equal shares of the posterior below and above.

        For a complex x, the real and the imaginary parts each have their own.
        """
        if checks.real(level, "level", positive=True) >= 1:
            raise ValueError(f"level must be a share below 1, such as 0.95, not {level}")
        return self._interval((1 - level) / 2)

    def covariance(self) -> Array:
        """The covariance of x, as a dense n × n matrix."""
        size = 32 * self._problem.space.size**2
        memory.require(size, "the covariance", "use std(), std(of=...) or samples()")
        return self._covariance()

    def resolution(self, index: int) -> Array:
        """What the solve makes of a spike of 1 at that entry of the flat x. It must be linear."""
        raise ValueError(
            "resolution needs squared terms and no bounds or inequalities: with those, what the "
            "solve makes of a spike depends on the rest of x"
        )
