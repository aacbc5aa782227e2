"""The sum of the terms, within bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input.problem import Input, adjoint
from .._input.products import Products
from .._operators import Identity, Stack
from .._runtime.cache import Cache
from .._types import Array
from .bounds import Bounds
from .term import Square, Term


@dataclass(frozen=True)
class Objective(Input):
    """min fit(Ax − b) + λ·penalty(Lx), for x within `bounds`."""

    fit: Term
    penalty: Term
    bounds: Bounds

    @property
    def quadratic(self) -> bool:
        return self.fit.quadratic and self.penalty.quadratic

    @property
    def linear(self) -> bool:
        """Whether the minimiser solves Mx = Aᵀb, where M = AᵀA + λLᵀL."""
        return self.quadratic and not self.bounds.active

    def offset(self, lam: float) -> float:
        """The constant that values leave out."""
        return self.fit.offset + lam * self.penalty.offset

    @cached_property
    def background(self) -> tuple[Array, Array]:
        """The x̄ in L's null space that fits the data best, and b − Ax̄."""
        return self.fit.background(self.null_space, self.b)

    @cached_property
    def pull(self) -> float:
        """How hard the data pulls on x. For a squared error this is ‖Aᵀb‖."""
        pull = self.adjoint_data if self.fit.quadratic else adjoint(self.A, self.fit.pull(self.b))
        return self.space.norm(pull)

    def background_gradient(self) -> Array:
        """The gradient at the background, where the penalty has none."""
        if self.null_space.is_zero and self.fit.quadratic:
            return np.asarray(-self.adjoint_data)
        self.fit.slope(-self.background[1], slope := self.A.range.empty())
        return adjoint(self.A, slope)

    def with_data(self, b: Array) -> "Objective":
        """The same problem for other data, from no starting point."""
        return replace(self, b=b, adjoint_data=adjoint(self.A, b), x0=None)

    def majorant(self, residual: Array, Lx: Array) -> "Objective":
        """The quadratic model that has the same gradient where Ax − b and Lx are these."""
        model, terms = self, {"fit": Square(self.A.range), "penalty": Square(self.L.range)}
        if not self.fit.quadratic:
            self.fit.slope(residual, slope := self.A.range.empty())
            roots = np.sqrt(self.fit.weights(residual))
            A, b = self.A.weighted(roots), roots * (self.b + (residual - slope / roots**2))
            model = replace(model, A=A, b=b, products=Products(A, self.products.A.weighted(roots)))
        if not self.penalty.quadratic:
            model = replace(model, L=self.L.weighted(np.sqrt(self.penalty.weights(Lx))))
        return replace(model, cache=Cache(), **terms)  # type: ignore[arg-type]

    def stiffened(self, roots: Array) -> "Objective":
        """With ‖diag(roots)·x‖² added to a quadratic penalty."""
        L = Stack([self.L, Identity(roots.size).weighted(roots)], interleaved=False)
        return replace(self, L=L, penalty=Square(L.range), cache=Cache())
