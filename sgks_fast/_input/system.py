"""The caller's operators: the part of a problem that does not depend on b."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

from .. import _checks as checks
from .._operators import Composed, Identity, Operator, RealInput, as_operator, complexified
from .._operators.convert import is_list
from .._runtime.cache import Cache
from .._types import Array

# With a dense A of up to this many columns, a product with L costs too little to compile for.
_FEW_COLUMNS = 4096


class Forms(NamedTuple):
    """The operators as a run takes them: real, and with the weights in A."""

    A: Operator
    fast: Operator
    L: Operator
    preconditioner: Operator | Literal["auto"] | None
    cache: Cache


class System:
    """Checks A, L and the preconditioner once, and keeps the forms that the last call needed."""

    def __init__(self, A: Any, L: Any, preconditioner: Any, reused: bool = False) -> None:
        self.given, self.L, self.preconditioner = A, L, preconditioner  # As the caller has them.
        self.reused, self._cache = reused, Cache()

    def check(self) -> None:
        """Within a call, so that an error on one MPI rank reaches the others."""
        self._cache.get("checked", self._check)

    def _check(self) -> None:
        L, preconditioner, self.A = self.L, self.preconditioner, as_operator(self.given, "A")
        self.shape = m, n = tuple(size // (1 + self.A.is_complex) for size in self.A.shape)
        several = is_list(self.given)
        self.blocks = (self.A.blocks if len(self.given) > 1 else [self.A]) if several else []  # type: ignore[attr-defined]
        if n == 0:
            raise ValueError(f"A is empty: its shape is {(m, n)}")
        L = [Identity(n) if block is None else block for block in L] if is_list(L) else L
        light = self.A.by_blas and n <= _FEW_COLUMNS
        self._operators = {"A": self.A, "L": Identity(n)}
        if L is not None:
            self._operators["L"] = _columns(as_operator(L, "L", light=light), "L", n)
        self._automatic: Any = preconditioner if isinstance(preconditioner, str) else None
        if self._automatic is not None:
            checks.choice(preconditioner, "preconditioner", ["auto"])
        elif preconditioner is not None:
            self._operators["preconditioner"] = _preconditioner(preconditioner, n)
        # An operator that is complex but takes only real vectors makes x real, whatever b is.
        self.takes_real = any(operator.takes_real for operator in self._operators.values())
        self.is_complex = any(operator.is_complex for operator in self._operators.values())

    def forms(
        self,
        complex_x: bool,
        complex_data: bool,
        weights: Array | None,
        W: tuple[Operator | None, Any],
        faster: Callable[[Operator], Operator],
    ) -> Forms:
        """W mixes the rows after the weights, and comes with its key. `faster` may repack A."""

        def make() -> Forms:
            operators = dict(self._operators)
            if complex_x:
                operators = {name: complexified(B) for name, B in operators.items()}
            elif self.takes_real:
                if operators.get("preconditioner", Identity).is_complex:
                    raise ValueError(
                        "preconditioner is complex, but the operators take only a real x"
                    )
                operators["A"] = complexified(self.A) if complex_data else self.A
                operators = {
                    key: RealInput(B) if B.is_complex else B for key, B in operators.items()
                }
            A = operators["A"] if weights is None else operators["A"].weighted(weights)
            A = A if W[0] is None else Composed(W[0], A)
            preconditioner = operators.get("preconditioner", self._automatic)
            return Forms(A, faster(A), operators["L"], preconditioner, Cache())

        key = complex_x, complex_data, None if weights is None else weights.tobytes(), W[1], faster
        return self._cache.get("forms", make, key)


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
