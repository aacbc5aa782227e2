"""The checked, real form of the caller's problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from .._linalg.box import UNBOUNDED, Box
from .._linalg.lp import Term
from .._linalg.space import Space
from .._operators import Identity, Operator, RealInput, as_operator, complexified
from .._operators.base import join, split
from .._runtime.team import Team
from .._types import Array
from . import checks
from .bounds import read_bounds
from .null_space import NullSpace
from .products import Products
from .splits import Split


@dataclass(frozen=True)
class Tikhonov:
    """min terms[0](Ax − b) + λ·terms[1](Lx), with the weights already in A and b."""

    A: Operator
    b: Array
    L: Operator
    adjoint_data: Array  # Aᵀb.
    null_space: NullSpace
    products: Products
    x0: Array | None
    x_true: Array | None
    preconditioner: Operator | Literal["auto"] | None
    kept: Array | None  # Which rows of A have a non-zero weight, if any have not.
    is_complex: bool  # Whether x is.
    box: Box | None  # The bounds on x.
    split: Split
    terms: tuple[Term, Term] = (Term(), Term())

    @property
    def space(self) -> Space:
        """The space of x."""
        return self.A.domain

    @property
    def quadratic(self) -> bool:
        return self.terms[0].p == self.terms[1].p == 2

    @property
    def automatic(self) -> bool:
        """Whether the iterates are ours to choose, and not the paper's or the caller's."""
        return isinstance(self.preconditioner, str)

    @property
    def least_penalty(self) -> float:
        """The second term where Lx = 0."""
        term = self.terms[1]
        return float(2 / term.p * term.eps**term.p * self.L.range.dimension / term.groups)

    @cached_property
    def background(self) -> tuple[Array, Array]:
        """The x̄ in L's null space that fits the data best, and b − Ax̄."""
        robust = self.terms[0].p < 2
        return self.null_space.robust_fit(self.b) if robust else self.null_space.fit(self.b)

    def fit_gradient(self, residual: Array) -> Array:
        """The gradient of the first term, up to its sign, where Ax − b is ±residual."""
        weighted, out = residual, self.space.empty()
        if self.terms[0].p != 2:
            self.terms[0].gradient(self.A.range, residual, weighted := self.A.range.empty())
        self.A.rmatvec(weighted, out)
        return out

    @property
    def origin(self) -> Array | None:
        """Where a run starts, or None for zero. If Aᵀb = 0, zero is a minimiser whatever x0 is."""
        return self.x0 if self.x0 is not None and self.space.any(self.adjoint_data) else None

    def with_data(self, b: Array) -> "Tikhonov":
        """The same problem for other data, from no starting point."""
        return replace(self, b=b, adjoint_data=_adjoint(self.A, b), x0=None)

    def export(self, x: Array) -> Array:
        """A copy of x as the caller sees it."""
        return join(x) if self.is_complex else x.copy()


def _adjoint(A: Operator, b: Array) -> Array:
    out = A.domain.empty()
    A.rmatvec(b, out)
    return out


def _data(b: Any, weights: Any, m: int) -> tuple[Array, Array | None]:
    """b and the weights. A masked measurement is dropped, and a dropped one may be NaN."""
    vectors, kept = {}, np.ones(m, bool)
    for name, value in {"b": b, "weights": weights}.items():
        if name == "b" or value is not None:
            array, missing = checks.with_gaps(value, name)
            vectors[name] = checks.flat(array, name, m, f"A has {m} rows")
            kept &= ~np.ravel(missing)
    if weights is None and kept.all():
        return checks.finite(vectors["b"], "b"), None
    weights = checks.finite(np.where(kept, vectors.get("weights", 1.0), 0.0), "weights")
    if np.iscomplexobj(weights) or (weights < 0).any():
        raise ValueError("weights must be real and non-negative")
    b = checks.finite(np.where(weights > 0, vectors["b"], 0), "b")
    return checks.finite(weights * b, "weights * b"), weights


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
    bounds: Any = None,
    approximate: bool = False,
    shared: Split | None = None,
) -> Tikhonov:
    """Check the arguments of `solve`, once, for every method. `approximate` lets A be repacked."""
    operators, shared = {"A": as_operator(A, "A")}, shared or Split(Team())
    m, n = (size // (1 + operators["A"].is_complex) for size in operators["A"].shape)
    if n == 0 or shared.team.sum(m) == 0:
        raise ValueError(f"A is empty: its shape is {(m, n)}")
    operators["L"] = Identity(n) if L is None else _columns(as_operator(L, "L"), "L", n)
    if isinstance(preconditioner, str):
        checks.choice(preconditioner, "preconditioner", ["auto"])
    elif preconditioner is not None:
        operators["preconditioner"] = _preconditioner(preconditioner, n)
    b, weights = _data(b, weights, m)
    vectors = {
        name: checks.finite(checks.flat(value, name, n, f"A has {n} columns"), name)
        for name, value in (("x0", x0), ("x_true", x_true))
        if value is not None
    }
    box = read_bounds(bounds, n)
    shared.check_vectors(
        {name: vectors.get(name) for name in ("x0", "x_true")} | {"bounds": box and np.array(box)}
    )
    box = (box or UNBOUNDED) if shared.team.sum(box is not None) else None
    if "x_true" in vectors and not shared.team.sum(vectors["x_true"].any()):
        raise ValueError("x_true is zero, so the relative error is undefined")

    # An operator that is complex but takes only real vectors makes x real, whatever the data is.
    real_x = any(operator.takes_real for operator in operators.values())
    complex_data = np.iscomplexobj(b) or operators["A"].is_complex
    is_complex = not real_x and (
        complex_data
        or any(operator.is_complex for operator in operators.values())
        or any(map(np.iscomplexobj, vectors.values()))
    )
    if is_complex or real_x:
        shared.refuse("a complex problem")
    if box and is_complex:
        raise ValueError("bounds need a real x, but this problem is complex")
    if is_complex:
        operators = {name: complexified(operator) for name, operator in operators.items()}
        vectors = {name: split(vector) for name, vector in vectors.items()}
    elif real_x:
        operators["A"] = complexified(operators["A"]) if complex_data else operators["A"]
        operators = {name: RealInput(B) if B.is_complex else B for name, B in operators.items()}
        _require_real(vectors, operators.get("preconditioner"))
        vectors = {name: vector.real.copy() for name, vector in vectors.items()}
    A = operators["A"]
    if A.is_complex:
        b, weights = split(b), None if weights is None else np.tile(weights, 2)
    A = A if weights is None else A.weighted(weights)
    A, fast, L = shared.share(A, A.approximate() if approximate else A, operators["L"])

    adjoint_data = _adjoint(A, b)
    sizes = A.range.norm(b), A.domain.norm(adjoint_data)
    for space, vector, size in zip((A.range, A.domain), (b, adjoint_data), sizes, strict=True):
        if not 1e-120 < size < 1e120 and space.any(vector):
            raise ValueError("A and b are too large or too small for their squares: rescale them")
    return Tikhonov(
        A=A,
        b=b,
        L=L,
        adjoint_data=adjoint_data,
        null_space=NullSpace(A, L, sizes[1] / (sizes[0] or 1.0)),
        products=Products(A, fast),
        x0=vectors.get("x0"),
        x_true=vectors.get("x_true"),
        preconditioner=operators.get("preconditioner", preconditioner),
        kept=None if weights is None or weights.all() else weights != 0,
        is_complex=is_complex,
        box=box,
        split=shared,
    )


def _require_real(vectors: dict[str, Array], preconditioner: Operator | None) -> None:
    offending = [name for name, vector in vectors.items() if vector.imag.any()]
    if preconditioner and preconditioner.is_complex:
        offending.append("preconditioner")
    if offending:
        raise ValueError(f"{offending[0]} is complex, but the operators take only a real x")
