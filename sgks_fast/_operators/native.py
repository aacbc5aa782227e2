"""The public face of this package's own operators."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._types import Array
from .base import Operator


class Native(LinearOperator):
    """A SciPy `LinearOperator` that `solve` runs on compiled kernels. It holds no buffers."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SciPy's own attributes are made anew, since another version may have pickled them."""
        self.__dict__.update(state)
        super().__init__(self.dtype, self.shape)

    def _bind(self) -> Operator:
        raise NotImplementedError

    def _bind_for_a_product(self) -> Operator:
        return self._bind()

    def _product(self, name: str, vector: Any, size: int) -> Array:
        vector = np.asarray(vector).ravel()
        if np.iscomplexobj(vector):
            real, imaginary = (self._product(name, v, size) for v in (vector.real, vector.imag))
            return real + 1j * imaginary
        out = np.empty(size)
        getattr(self._bind_for_a_product(), name)(np.require(vector, np.float64, ["A", "C"]), out)
        return out

    def _matvec(self, x: Any) -> Array:
        return self._product("matvec", x, self.shape[0])

    def _rmatvec(self, y: Any) -> Array:
        return self._product("rmatvec", y, self.shape[1])
