"""The checked, real form of the caller's problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .. import _checks as checks
from .._linalg.space import Space
from .._operators import Operator, RealInput, Scaled, complexified
from .._operators.base import split
from .._runtime.cache import Cache
from .._types import Array
from .data import read_data
from .null_space import NullSpace
from .splits import Split
from .system import System


@dataclass(frozen=True)
class Input:
    """A, b and L, with the weights already in A and b.

    The unknown is x less any `reference`, times any `units`. b and `x0` are changed to match.
    """

    A: Operator
    b: Array
    L: Operator
    data: Array  # b before that shift.
    reference: Array | None
    adjoint_data: Array  # Aᵀb.
    null_space: NullSpace
    fast: Operator  # A form of A that may be faster and less exact, to iterate with.
    x0: Array | None
    x_true: Array | None
    preconditioner: Operator | Literal["auto"] | None
    may_factorize: bool  # False if the caller has passed `preconditioner=None`.
    weights: Array | None
    mixing: Operator | None  # A matrix of weights, which acts after those.
    is_complex: bool  # Whether x is.
    split: Split
    cache: Cache  # For this A and L.
    units: Array | None

    @property
    def space(self) -> Space:
        """The space of x."""
        return self.A.domain

    @cached_property
    def measured(self) -> Array | float:
        """1 for the rows that are measurements. The others are zero in b and in every Ax."""
        given, A = (self.data != 0) | (self.b != 0), self.A
        if not A.range.any(~given):
            return 1.0
        seen = self.cache.get("rows", lambda: A @ A.domain.random(np.random.default_rng(0)) != 0)
        return np.asarray(given | seen)

    @property
    def automatic(self) -> bool:
        """Whether the iterates are ours to choose, and not the paper's or the caller's."""
        return isinstance(self.preconditioner, str)

    @property
    def origin(self) -> Array | None:
        """Where a run starts, or None for zero. If Aᵀb = 0, zero is a minimiser whatever x0 is."""
        return self.x0 if self.x0 is not None and self.space.any(self.adjoint_data) else None

    def weigh(self, values: Array) -> Array:
        """Values like the caller's b, in the form that `data` has."""
        return _weigh(values, self.A.is_complex, self.weights, self.mixing)

    def unknowns(self, x: Array) -> Array:
        """The caller's x, in the form that a run has."""
        x = split(x) if self.is_complex else x
        x = x.copy() if self.reference is None else x - self.reference
        return x if self.units is None else x * self.units

    def unscaled(self, steps: Array) -> Array:
        """Changes of the unknowns, in the caller's units."""
        return steps if self.units is None else steps / self.units

    def conformed(self, operator: Operator) -> Operator:
        """Another operator on x, made to take the same vectors as A and L."""
        if self.is_complex:
            operator = complexified(operator)
        elif operator.is_complex:
            operator = RealInput(operator)
        return operator if self.units is None else Scaled(operator, 1 / self.units)


def _weigh(values: Array, is_complex: bool, weights: Array | None, W: Operator | None) -> Array:
    values = split(values) if is_complex else values
    values = values if weights is None else weights * np.where(weights > 0, values, 0.0)
    return W @ values if W else values


def adjoint(A: Operator, b: Array) -> Array:
    """Aᵀb."""
    out = A.domain.empty()
    A.rmatvec(b, out)
    return out


def require_range(space: Space, vector: Array, norm: float) -> None:
    if not 1e-120 < norm < 1e120 and space.any(vector):
        raise ValueError("A and b are too large or too small for their squares: rescale them")


def prepare(
    system: System,
    b: Any,
    *,
    weights: Any = None,
    x0: Any = None,
    x_true: Any = None,
    reference: Any = None,
    fitted: Array | None = None,
    faster: Callable[[Operator], Operator],
    shared: Split,
) -> Input:
    """Check the vectors of a call, once, for every method. `faster` may repack A.

    If A is the Jacobian of a model at x0, `fitted` has the model's values there.
    """
    m, n = system.shape
    if shared.team.sum(m) == 0:
        raise ValueError(f"A is empty: its shape is {(m, n)}")
    b, weights, W, key = read_data(b, weights, system.A, system.blocks)
    vectors = {
        name: checks.finite(checks.flat(value, name, n, f"A has {n} columns"), name)
        for name, value in (("x0", x0), ("x_true", x_true), ("reference", reference))
        if value is not None
    }
    shared.check_vectors({name: vectors.get(name) for name in ("x0", "x_true", "reference")})
    if "x_true" in vectors and not shared.team.sum(vectors["x_true"].any()):
        raise ValueError("x_true is zero, so the relative error is undefined")

    complex_data = np.iscomplexobj(b) or system.A.is_complex or bool(W and W.is_complex)
    is_complex = not system.takes_real and (
        complex_data or system.is_complex or any(map(np.iscomplexobj, vectors.values()))
    )
    if is_complex or system.takes_real:
        shared.refuse("a complex problem")
        vectors = {name: split(v) if is_complex else _real(v, name) for name, v in vectors.items()}
    if is_complex or complex_data:
        b, weights = split(b), None if weights is None else np.tile(weights, 2)
        W = W and complexified(W)
    b = checks.finite(W @ b, "weights @ b") if W else b
    forms = system.forms(is_complex, complex_data, weights, (W, key), faster)
    A, fast, L = shared.share(forms.A, forms.fast, forms.L)
    cache = forms.cache if A is forms.A else Cache()  # A team lasts for one call.

    data, start, reference = b, vectors.get("x0"), vectors.get("reference")
    if reference is not None:
        start = (reference if start is None else start) - reference
    if fitted is not None and start is not None:
        fitted = checks.finite(_weigh(fitted, A.is_complex, weights, W), "forward(x0)")
        b = (b - fitted) + A @ start
    elif reference is not None:
        b = b - A @ reference
    adjoint_data = adjoint(A, b)
    sizes = A.range.norm(b), A.domain.norm(adjoint_data)
    for space, vector, size in zip((A.range, A.domain), (b, adjoint_data), sizes, strict=True):
        require_range(space, vector, size)
    return Input(
        A=A,
        b=b,
        L=L,
        data=data,
        reference=reference,
        adjoint_data=adjoint_data,
        null_space=NullSpace(A, L, sizes[1] / (sizes[0] or 1.0), cache),
        fast=fast if fast.precision > A.precision else A,
        x0=start,
        x_true=vectors.get("x_true"),
        preconditioner=forms.preconditioner,
        may_factorize=forms.preconditioner is not None,
        weights=weights,
        mixing=W,
        is_complex=is_complex,
        split=shared,
        cache=cache,
        units=None,
    )


def _real(vector: Array, name: str) -> Array:
    if vector.imag.any():
        raise ValueError(f"{name} is complex, but the operators take only a real x")
    return vector.real.copy()
