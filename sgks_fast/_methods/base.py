"""What every method keeps of its iterate, and the loop that grows a subspace."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._basis import Basis
from .._clock import Clock
from .._problem import Tikhonov
from .._result import Criterion, StopReason
from .._types import Array
from .._vectors import EPS, combine, dot, norm, scale


class Rule:
    """Supplies λ in each iteration. This one keeps it fixed."""

    settled = True  # Whether λ satisfies the rule, so that the run may converge.
    final = False  # Whether a λ that was being chosen will no longer change.
    failure: StopReason | None = None

    def update(self, method: Any) -> float:
        """The λ for the next projected solve."""
        return float(method.lam)

    def confirm(self, method: Any) -> bool:
        """Whether the rule holds at the method's iterate."""
        return self.settled

    def criterion(self, method: Any) -> Criterion | None:
        return None


class Method(ABC):
    """An iterate x, with its objective and gradient. Gradients are halved throughout."""

    monotone = True  # Whether the objective cannot rise at a fixed λ.
    basis: Basis

    def __init__(self, problem: Tikhonov, lam: float, clock: Clock) -> None:
        n = problem.A.shape[1]
        self.problem, self.lam, self.clock, self.rule = problem, lam, clock, Rule()
        self.x = np.zeros(n) if problem.origin is None else problem.origin.copy()
        # Aᵀ(Ax − b), LᵀLx, and the first plus λ times the second.
        self.fit_gradient, self.rough_gradient, self.gradient = np.empty((3, n))
        self.misfit = self.roughness = self._verified_misfit = 0.0  # ‖Ax − b‖² and ‖Lx‖².
        self.gradient_norm = self.x_norm = self.change = 0.0
        self.curvature = np.zeros(2)  # Estimates of ‖AᵀA‖ and ‖LᵀL‖.
        self.reference = norm(problem.adjoint_data)  # The norm of the gradient at zero.

    @abstractmethod
    def start(self) -> None:
        """Compute iterate 0."""

    @abstractmethod
    def step(self) -> bool:
        """Compute the next iterate. False if there is no new direction."""

    def advance(self) -> None:
        """Solve the projected problem at the rule's λ, move x, and compute the gradient."""
        raise NotImplementedError

    @property
    def objective(self) -> float:
        return self.misfit + self.lam * self.roughness

    def pull(self) -> float:
        """‖λLᵀLx‖: the size of the gradient's two terms, which cancel at the minimiser."""
        return self.lam * norm(self.rough_gradient)

    def noise(self, precisions: tuple[float, float] = (EPS, EPS)) -> float:
        """The size of the rounding error in the gradient, given those of products with A and L."""
        fit, rough = self.curvature
        from_A = fit * self.x_norm + math.sqrt(fit * abs(self.misfit)) + self.reference
        return float(precisions[0] * from_A + precisions[1] * self.lam * rough * self.x_norm)

    def verify(self) -> None:
        """Compute the objective and gradient from x itself, not by recurrence."""
        problem, self.x_norm = self.problem, norm(self.x)
        if self.x_norm:
            self.misfit = problem.A.fused(self.x, problem.b, None, self.fit_gradient)
        else:
            self.misfit = dot(problem.b, problem.b)
            scale(-1, problem.adjoint_data, self.fit_gradient)
        self._verified_misfit = self.misfit
        self._assemble()

    def _assemble(self) -> None:
        """Complete the gradient from its first term."""
        self.roughness = self.problem.L.fused(self.x, None, None, self.rough_gradient)
        self._sum_gradient()

    def _sum_gradient(self) -> None:
        self.gradient_norm = combine(
            1, self.fit_gradient, self.lam, self.rough_gradient, self.gradient
        )
        self.clock.lap("gradient")

    def _cancelled(self) -> bool:
        """Whether the misfit has fallen so far that its recurrence has few digits left."""
        return self.misfit < min(1e10 * self.problem.A.precision, 1e-2) * self._verified_misfit

    def _moved(self, step_square: float, x_square: float) -> None:
        before, self.x_norm = self.x_norm, math.sqrt(x_square)
        self.change = math.sqrt(step_square) / (before or self.x_norm or 1.0)

    def _direction(self, out: Array) -> bool:
        """out = the preconditioned gradient, normalised. False if it vanishes."""
        if not self.gradient_norm:
            return False
        scale(1 / self.gradient_norm, self.gradient, out)
        if self.problem.preconditioner is None:
            return True
        direction = self.problem.preconditioner @ out
        length = norm(direction)
        scale(1 / length if length else 0.0, direction, out)
        self.clock.lap("preconditioner")
        return length > 0


class Expanding(Method):
    """The generalized Krylov loop: minimise over x + range(W), then add the gradient to W."""

    orthonormal = False  # Algorithm 1 orthogonalises each new column; Algorithm 2 does not.
    restarts = True
    _images: Basis | None  # AᵀAW, where it is stored.

    def __init__(
        self, problem: Tikhonov, lam: float, clock: Clock, start: int | Array, capacity: int
    ) -> None:
        super().__init__(problem, lam, clock)
        self._start, self.capacity = start, min(capacity, self.x.size)
        self.basis = Basis(
            self.x.size, max(capacity, start if isinstance(start, int) else len(start))
        )
        self._last_step, self._images = np.empty(0), None
        self._AtAw = np.empty(self.x.size)  # For the newest column w.

    def start(self) -> None:
        self.verify()
        if isinstance(self._start, int):  # The Krylov space of AᵀA and the gradient.
            for j in range(self._start):
                if not self._begin_with(self._AtAw if j else self.gradient):
                    break
        else:
            for column in self._start:
                self._begin_with(column)
        self.advance()

    def _begin_with(self, vector: Array) -> bool:
        """Add to the orthonormal starting basis. False if the vector adds nothing."""
        column = self.basis.spare
        column[:] = vector
        independent = self.basis.orthonormalise(column, 1e-6)[-1] > 0
        self.clock.lap("orthogonalisation")
        return bool(independent) and self._append(starting=True)

    def step(self) -> bool:
        if self.basis.size >= self.capacity and self.restarts:
            self._restart(afresh=False)
        if not self._expand():
            if not self.restarts:
                return False
            self._restart(afresh=True)
            if not self._expand():
                return False
        self.advance()
        return True

    def _expand(self) -> bool:
        """Add the gradient to the basis. False if there is no room, or it adds nothing."""
        if self.basis.size >= self.capacity:
            return False
        found = self._direction(self.basis.spare)
        self.clock.lap("gradient")
        if found and self.orthonormal:
            found = self.basis.orthonormalise(self.basis.spare)[-1] > 0
            self.clock.lap("orthogonalisation")
        return found and self._append(starting=False)

    def _append(self, starting: bool) -> bool:
        """Make the spare column part of the basis, unless it depends on the others."""
        if self._images:
            self._AtAw = self._images.spare
        self.basis.grow()
        if not self._admit(starting):
            self.basis.size -= 1
            return False
        if self._images:
            self._images.grow()
        return True

    @abstractmethod
    def _admit(self, starting: bool) -> bool:
        """Multiply the newest column w by A and L. If `starting`, compute AᵀAw too."""

    @abstractmethod
    def _restart(self, afresh: bool) -> None:
        """Shrink the basis to what is worth keeping or, `afresh`, to nothing."""
