"""The public face of this package's own operators."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._runtime import threads
from .._types import Array
from .base import Operator


class Native(LinearOperator):
    """A SciPy `LinearOperator` that `solve` runs on compiled kernels."""

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {key: value for key, value in state.items() if key not in ("_plan", "_idle")}

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__.pop("_idle", None)  # Those were bound to the old value.
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SciPy's own attributes are made anew, since another version may have pickled them."""
        self.__dict__.update(state)
        super().__init__(self.dtype, self.shape)

    def _bind(self) -> Operator:
        raise NotImplementedError

    def _shapes(self) -> tuple[Any, Any]:
        """The axes of x, and those of Ax unless `data_shape` refuses others."""
        return getattr(self, "grid", None), None

    def _light(self) -> Operator:
        """A form for a small problem, which needs no kernel if that can be helped."""
        return self._bind()

    @cached_property
    def _idle(self) -> list[Operator]:
        return []

    def _apply(self, name: str, vector: Array, out: Array) -> None:
        """A single product, for a caller outside `solve`.

        Buffers are kept for the next call, since fresh memory takes as long as the product.
        """
        try:
            bound = self._idle.pop()
        except IndexError:
            bound = self._bind()
        getattr(bound, name)(vector, out)
        self._idle.append(bound)

    def _times(self, x: Array) -> Array:
        """A single Ax for this package itself, on the threads that a solve has compiled for."""
        self._apply("matvec", np.require(x, np.float64, ["A", "C"]), out := np.empty(self.shape[0]))
        return out

    def _product(self, name: str, vector: Any, size: int) -> Array:
        vector = np.asarray(vector).ravel()
        if np.iscomplexobj(vector):
            real, imaginary = (self._product(name, v, size) for v in (vector.real, vector.imag))
            return real + 1j * imaginary
        out = np.empty(size)
        with threads.scope():
            threads.make_way()  # For the caller's loop.
            self._apply(name, np.require(vector, np.float64, ["A", "C"]), out)
        return out

    def _matvec(self, x: Any) -> Array:
        return self._product("matvec", x, self.shape[0])

    def _rmatvec(self, y: Any) -> Array:
        return self._product("rmatvec", y, self.shape[1])
