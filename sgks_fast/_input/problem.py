"""The checked, real form of the caller's problem."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._linalg.space import Space
from .._operators import Identity, Operator, as_operator, complexified
from .._operators.base import join, split
from .._types import Array
from . import checks


@dataclass(frozen=True)
class Tikhonov:
    """min ‖Ax − b‖² + λ‖Lx‖², with the weights already in A and b."""

    A: Operator
    b: Array
    L: Operator
    x0: Array | None = None
    x_true: Array | None = None
    preconditioner: Operator | None = None
    kept: Array | None = None  # Which rows of A have a non-zero weight, if any have not.
    is_complex: bool = False

    @property
    def space(self) -> Space:
        """The space of x."""
        return self.A.domain

    @cached_property
    def adjoint_data(self) -> Array:
        """Aᵀb."""
        out = self.space.empty()
        self.A.rmatvec(self.b, out)
        return out

    @property
    def origin(self) -> Array | None:
        """Where a run starts, or None for zero. If Aᵀb = 0, zero is a minimiser whatever x0 is."""
        return self.x0 if self.x0 is not None and self.space.any(self.adjoint_data) else None

    def export(self, x: Array) -> Array:
        """A copy of x as the caller sees it."""
        return join(x) if self.is_complex else x.copy()


def _data(b: Any, weights: Any, m: int) -> tuple[Array, Array | None]:
    """b and the weights. A dropped measurement may be masked or NaN."""
    counts = f"A has {m} rows"
    if weights is None:
        return checks.finite(checks.flat(b, "b", m, counts), "b"), None
    weights = checks.finite(checks.flat(weights, "weights", m, counts), "weights")
    if np.iscomplexobj(weights) or (weights < 0).any():
        raise ValueError("weights must be real and non-negative")
    if np.ma.is_masked(b) and b.size == m and not weights[b.mask.ravel()].any():
        b = b.filled(0)
    b = checks.flat(b, "b", m, counts)
    b[weights == 0] = 0
    return checks.finite(weights * checks.finite(b, "b"), "weights * b"), weights


def _columns(operator: Operator, name: str, n: int) -> Operator:
    columns = operator.shape[1] // (1 + operator.is_complex)
    if columns != n:
        raise ValueError(f"{name} has {columns} columns, but A has {n}")
    return operator


def _preconditioner(value: Any, n: int) -> Operator:
    if callable(value) and not hasattr(value, "matvec"):
        value = SimpleNamespace(shape=(n, n), matvec=value)
    operator = _columns(as_operator(value, "preconditioner", adjoint=False), "preconditioner", n)
    if operator.shape[0] != operator.shape[1]:
        raise ValueError(f"preconditioner must be square, of order {n}")
    return operator


def prepare(
    A: Any,
    b: Any,
    L: Any,
    *,
    weights: Any = None,
    x0: Any = None,
    x_true: Any = None,
    preconditioner: Any = None,
) -> Tikhonov:
    """Check the arguments of `solve`, once, for every method."""
    operators = {"A": as_operator(A, "A")}
    m, n = (size // (1 + operators["A"].is_complex) for size in operators["A"].shape)
    if m == 0 or n == 0:
        raise ValueError(f"A is empty: its shape is {(m, n)}")
    operators["L"] = Identity(n) if L is None else _columns(as_operator(L, "L"), "L", n)
    if preconditioner is not None:
        operators["preconditioner"] = _preconditioner(preconditioner, n)
    b, weights = _data(b, weights, m)
    vectors = {
        name: checks.finite(checks.flat(value, name, n, f"A has {n} columns"), name)
        for name, value in (("x0", x0), ("x_true", x_true))
        if value is not None
    } | {"b": b}
    if "x_true" in vectors and not vectors["x_true"].any():
        raise ValueError("x_true is zero, so the relative error is undefined")

    is_complex = any(operator.is_complex for operator in operators.values())
    is_complex |= any(map(np.iscomplexobj, vectors.values()))
    if is_complex:
        operators = {name: complexified(operator) for name, operator in operators.items()}
        vectors = {name: split(vector) for name, vector in vectors.items()}
        weights = None if weights is None else np.tile(weights, 2)
    problem = Tikhonov(
        A=operators["A"] if weights is None else operators["A"].weighted(weights),
        b=vectors["b"],
        L=operators["L"],
        x0=vectors.get("x0"),
        x_true=vectors.get("x_true"),
        preconditioner=operators.get("preconditioner"),
        kept=None if weights is None or weights.all() else weights != 0,
        is_complex=is_complex,
    )
    for space, vector in ((problem.A.range, problem.b), (problem.space, problem.adjoint_data)):
        if space.any(vector) and not 1e-120 < space.norm(vector) < 1e120:
            raise ValueError("A and b are too large or too small for their squares: rescale them")
    return problem
