"""Operators of the caller: anything with `shape`, `matvec` and `rmatvec`."""

from typing import Any

import numpy as np

from .._input import checks
from .._linalg.space import EPS
from .._types import Array
from .base import Operator, join, split
from .matrices import require_vectors

_SINGLE = 2.0**-23


class External(Operator):
    """Hands out copies and checks what comes back, so that aliasing and NaN do no harm."""

    def __init__(self, source: Any, name: str) -> None:
        self._source, self._name = source, name
        shape = getattr(source, "shape", None)
        if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
            raise ValueError(f"{name}.shape must be a pair of integers, not {shape!r}")
        m, n = (checks.integer(length, f"{name}.shape", 0) for length in shape)
        require_vectors((m, n), name)
        declared = getattr(source, "dtype", None)
        self.is_complex = "complex" in str(declared) or np.iscomplexobj(
            self._call("matvec", np.ones(n), m)
        )
        self.shape = (2 * m, 2 * n) if self.is_complex else (m, n)
        self.cost = 20 * (m + n)  # A guess, which keeps the basis small.

    def _call(self, product: str, vector: Array, size: int) -> Array:
        label = f"the result of {self._name}.{product}"
        try:
            result = getattr(self._source, product)(vector)
        except NotImplementedError as error:
            raise TypeError(f"{self._name}.{product} is not implemented") from error
        except ValueError as error:
            raise ValueError(f"{self._name}.{product} failed: {error}") from error
        return checks.finite(checks.flat(result, label, size, f"its shape says {size}"), label)

    def _apply(self, product: str, vector: Array, out: Array) -> None:
        if self.is_complex:
            out[:] = split(self._call(product, join(vector), out.size // 2))
            return
        result = self._call(product, vector.copy(), out.size)
        if np.iscomplexobj(result) and result.imag.any():
            raise ValueError(f"{self._name}.{product} is complex, but {self._name}.dtype is not")
        out[:] = result.real

    def matvec(self, x: Array, out: Array) -> None:
        self._apply("matvec", x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._apply("rmatvec", y, out)

    def verified(self) -> "External":
        """Measure the operator's rounding error, and refuse it unless it is an adjoint pair."""
        if not callable(getattr(self._source, "rmatvec", None)):
            raise TypeError(f"{self._name} needs an rmatvec method: the product with its transpose")
        mismatch, noise = measure(self, np.random.default_rng(0))
        if noise > 1e-3:
            raise ValueError(f"{self._name} is not linear: tripling a vector errs by {noise:.1e}")
        if mismatch > max(1e-9, 200 * noise):
            raise ValueError(
                f"{self._name}.rmatvec is not the transpose (adjoint) of {self._name}.matvec: "
                f"they differ by {mismatch:.1e}, and rounding explains {noise:.0e}"
            )
        self.precision = max(EPS, noise, _SINGLE if noise > 1e-10 else 0.0)
        return self


def measure(operator: Operator, rng: np.random.Generator) -> tuple[float, float]:
    """Estimates of ‖rmatvec − matvecᵀ‖/‖matvec‖ (Frobenius), and of the rounding error.

    Rounding shows as A(3u) ≠ 3Au, which finds single precision whatever dtype is declared.
    """
    X, Y = operator.domain, operator.range
    x, y = rng.standard_normal(X.size), rng.standard_normal(Y.size)
    images, noise = [], 0.0
    for product, vector, space in ((operator.matvec, x, Y), (operator.rmatvec, y, X)):
        once, thrice = space.empty(), space.empty()
        product(vector, once)
        product(3 * vector, thrice)
        noise = max(noise, space.norm(thrice / 3 - once) / (space.norm(once) or 1.0))
        images.append(once)
    gap = abs(Y.dot(images[0], y) - X.dot(x, images[1]))
    return gap / (max(Y.norm(images[0]), X.norm(images[1])) or 1.0), noise


def check_adjoint(A: Any, *, rng: Any = 0) -> float:
    """How far `A.rmatvec` is from the conjugate transpose of `A.matvec`, by a random dot test.

    The result estimates their relative difference: near 1e-16 for a correct pair in double
    precision, near 1e-7 in single, and near 1 for a wrong one.

    >>> from sgks_fast import Gradient
    >>> check_adjoint(Gradient((8, 8))) < 1e-14
    True
    """
    from scipy.sparse.linalg import aslinearoperator

    source = A if hasattr(A, "matvec") else aslinearoperator(A)
    return measure(External(source, "A"), checks.generator(rng))[0]
