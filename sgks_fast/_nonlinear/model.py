"""The caller's model, and the only place that calls it."""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._objective.bounds import Bounds
from .._operators import Operator, as_operator, complexified
from .._operators.convert import is_list
from .._operators.dense import LARGE, Dense
from .._operators.external import External
from .._operators.native import Native
from .._runtime import threads
from .._runtime.clock import timed
from .._types import Array
from .differences import Differences

_NAME = "jacobian(x)"
_NOTHING = 1e-100  # A Jacobian below this, as far from a peak, is zero: its squares would vanish.
_FEW = 2**12  # Entries, for which no other form of a dense matrix is worth a look.


@dataclass(frozen=True)
class Nonlinear:
    """In place of A: minimise ‖forward(x) − b‖² + lam·‖Lx‖², from `x0`.

    - `forward`: takes a flat x, and gives m values. NaN or infinity says that x is out of its
      range.
    - `jacobian`: gives the m × n derivative at x, as anything that A may be. It is called right
      after `forward` at the same x, and not used once `forward` has been called again. Without it,
      differences are taken, which costs n calls of `forward`.

    Examples:
        >>> from sgks_fast import solve
        >>> square = Nonlinear(lambda x: x**2)
        >>> solve(square, [4.0, 9.0], lam=0, x0=[1.0, 1.0]).x.round(3)
        array([2., 3.])
    """

    forward: Callable[[Array], Any]
    jacobian: Callable[[Array], Any] | None = None

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if not (callable(function) or (function is None and name == "jacobian")):
                raise TypeError(f"{name} must be a function of x, not {type(function).__name__}")


class Visit(NamedTuple):
    """An x as the caller has it, and the model's values there."""

    x: Array
    values: Array


class Undefined(ValueError):
    """The Jacobian is not finite."""


class Model:
    """Hands out copies, checks what comes back, and counts."""

    def __init__(self, given: Nonlinear, x0: Array, bounds: Bounds) -> None:
        self._given, self._visited, self._size = given, set[bytes](), -1
        self._operators = dict[int, External]()  # The last of each block that is the caller's own.
        self.jacobians = self.evaluations = 0
        self.lasting = False  # Whether the last Jacobian is our own copy, which outlives a call.
        self.differences = None if given.jacobian else Differences(x0, bounds)

    def at(self, x: Array) -> Visit | None:
        """None for an x that it has had before."""
        if (digest := sha256((x + 0.0).data).digest()) in self._visited:
            return None
        self._visited.add(digest)
        return Visit(x, self._forward(x))

    @timed("forward")
    def _forward(self, x: Array) -> Array:
        threads.make_way()
        self.evaluations += 1
        values = self._given.forward(x.copy())
        listed = isinstance(values, list | tuple) and any(np.ndim(each) for each in values)
        pieces = [checks.with_gaps(v, "forward(x)") for v in (values if listed else [values])]
        if self.differences:
            self.differences.note(values if listed else [values], [v.size for v, _ in pieces])
        values = np.concatenate(
            [v if gaps is False else np.where(gaps, np.nan, v) for v, gaps in pieces], None
        )
        if self._size not in (-1, values.size):
            raise ValueError(f"forward(x) gave {self._size} values, and now gives {values.size}")
        self._size = values.size
        return np.asarray(values)

    def _block(self, index: int, value: Any) -> Operator:
        if not hasattr(value, "matvec") or isinstance(value, Native):
            entries = value.data if sp.issparse(value) and value.format != "lil" else value
            if isinstance(entries, np.ndarray) and entries.dtype.kind in "fc":
                if not (largest := np.abs(entries).max(initial=0.0)) < np.inf:
                    raise Undefined(f"{_NAME} has non-finite values (NaN or infinity)")
                value = 0 * value if 0 < largest < _NOTHING else value
                value = value.copy() if entries.size < LARGE else value  # It may be filled again.
                if (
                    type(value) is np.ndarray
                    and value.ndim == 2
                    and value.dtype == float
                    and 0 < value.size < _FEW
                ):
                    return Dense(value)
            return as_operator(value, _NAME)
        operator = External(value, _NAME, like := self._operators.get(index))
        self._operators[index] = operator if like else operator.verified()
        return operator

    @timed("jacobian")
    def jacobian(self, here: Visit, complex_data: bool) -> Operator | list[Operator]:
        """At the last visit. A real x stays real, whatever the data is."""
        self.jacobians += 1
        given: Any = self._given.jacobian
        value = (
            self.differences.at(here.x, here.values, self._forward)
            if self.differences
            else given(here.x.copy())
        )
        if value is None:
            raise TypeError(f"{_NAME} must return a matrix or an operator, not None")
        blocks = [self._block(*each) for each in enumerate(value if is_list(value) else [value])]
        sizes = [tuple(size // (1 + block.is_complex) for size in block.shape) for block in blocks]
        if sum(m for m, _ in sizes) != here.values.size or any(n != here.x.size for _, n in sizes):
            raise ValueError(
                f"{_NAME} has shape {' and '.join(map(str, sizes))}, "
                f"but forward(x) has {here.values.size} values and x has {here.x.size}"
            )
        self.lasting = all(B.cost < LARGE // 8 and (B.dense or B.sparse) for B in blocks)
        complex_values = complex_data or np.iscomplexobj(here.values)
        if complex_values or any(block.is_complex for block in blocks):
            blocks = [complexified(block) for block in blocks]
            for block in blocks:
                block.takes_real = not np.iscomplexobj(here.x)
        return blocks if is_list(value) else blocks[0]

    def recall(self, x: Array) -> None:
        if self._given.jacobian and not self.lasting:
            self._given.forward(x.copy())
            self._given.jacobian(x.copy())

    def verify(self) -> None:
        """The last Jacobian's transpose. Between the first and the last, that is taken on trust."""
        for operator in self._operators.values() if self.jacobians > 1 else ():
            takes_real = operator.takes_real
            operator.verified().takes_real = takes_real
