"""Operators of the caller: anything with `shape`, `matvec` and `rmatvec`."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .. import _checks as checks
from .._linalg.panels import panels, vectors
from .._linalg.space import EPS
from .._runtime import threads
from .._types import Array
from .._warn import warn
from .base import Operator, join, split
from .matrices import require_vectors

_SINGLE = 2.0**-23
# Coefficients rounded to single precision, apart for each product, make a pair differ this much.
_ROUNDED_COEFFICIENTS = 5 * _SINGLE
# Vectors on each side of a dot test that is too close to call; their 36 products give ±12%.
_CAREFUL = 6

_SPARSE = 20  # An operator is taken to have this many entries for each row and column,
_GRACE = 64  # and to be dense once its first lines have more than their share, and this many more.


def _has_block_products(source: Any) -> bool:
    """Whether it has a `matmat` and an `rmatmat` of its own.

    SciPy and PyLops fill them in by passing columns of shape (n, 1) to `matvec`, which a function
    written for flat vectors may get wrong in silence.
    """
    if "_CustomLinearOperator__matmat_impl" in (given := getattr(source, "__dict__", {})):
        return all(given.get(f"_CustomLinearOperator__{r}matmat_impl") for r in ("", "r"))
    if isinstance(source, LinearOperator) and type(source).__name__ == "MatrixLinearOperator":
        return True

    def own(name: str) -> bool:
        method = getattr(source, f"_{name}", None) or getattr(source, name, None)
        module = getattr(method, "__module__", None) or ""
        return callable(method) and not module.startswith(("scipy.", "pylops."))

    return own("matmat") and own("rmatmat")


class External(Operator):
    """Hands out copies and checks what comes back, so that aliasing and NaN do no harm.

    What was measured of an operator that it is `like` is taken over, which saves products.
    """

    def __init__(self, source: Any, name: str, like: "External | None" = None) -> None:
        self._source, self._name = source, name
        shape = getattr(source, "shape", None)
        if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
            raise ValueError(f"{name}.shape must be a pair of integers, not {shape!r}")
        m, n = (checks.integer(length, f"{name}.shape", 0) for length in shape)
        require_vectors((m, n), name)
        declared = getattr(source, "dtype", None)
        self.is_complex = "complex" in str(declared) or (
            like.is_complex if like else np.iscomplexobj(self._call("matvec", np.ones(n), m))
        )
        self.has_entries, self.has_adjoint = False, True
        self._gives_real: bool = like._gives_real if like else False
        if like:
            self.precision, self.takes_real = like.precision, like.takes_real
            if vars(like).get("_entries", True) is None:  # That has proved dense.
                vars(self)["_entries"] = None
        self.shape = (2 * m, 2 * n) if self.is_complex else (m, n)
        self.cost = _SPARSE * (m + n)  # A guess, which keeps the basis small.
        self.takes_blocks = not self.is_complex and _has_block_products(source)

    def tocsr(self) -> Any:
        return self._entries

    @cached_property
    def _entries(self) -> Any:
        """From a product with each unit vector of the shorter side; None once they prove dense."""
        (m, n), indices, values, count = self.shape, [], [], 0
        by_rows = m < n and self.has_adjoint
        product, unit, out = (
            (self.rmatvec, np.zeros(m), np.empty(n))
            if by_rows
            else (self.matvec, np.zeros(n), np.empty(m))
        )
        for i in range(unit.size):
            unit[i - 1], unit[i] = 0.0, 1.0
            product(unit, out)
            indices.append(np.flatnonzero(out))
            values.append(out[indices[-1]])
            count += values[-1].size
            if count > _SPARSE * (m + n) * min((i + _GRACE) / unit.size, 1):
                return None
        if not count:
            return None
        arrays = np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, values)])
        lines = sp.csr_array(arrays, (unit.size, out.size))
        return lines if by_rows else lines.T.tocsr()

    def _result(self, product: str, argument: Array) -> Array:
        threads.make_way()
        try:
            result = getattr(self._source, product)(argument)
        except NotImplementedError as error:
            raise TypeError(f"{self._name}.{product} is not implemented") from error
        except ValueError as error:
            raise ValueError(f"{self._name}.{product} failed: {error}") from error
        return checks.numeric(result, f"the result of {self._name}.{product}")

    def _call(self, product: str, vector: Array, size: int) -> Array:
        label, result = f"the result of {self._name}.{product}", self._result(product, vector)
        return checks.finite(checks.flat(result, label, size, f"its shape says {size}"), label)

    def _apply(self, product: str, vector: Array, out: Array) -> None:
        if self.is_complex:
            real = self.takes_real if product == "matvec" else self._gives_real
            argument = vector[: vector.size // 2].copy() if real else join(vector)
            out[:] = split(self._call(product, argument, out.size // 2))
            return
        result = self._call(product, vector.copy(), out.size)
        if np.iscomplexobj(result) and result.imag.any():
            raise ValueError(f"{self._name}.{product} is complex, but {self._name}.dtype is not")
        out[:] = result.real

    def matvec(self, x: Array, out: Array) -> None:
        self._apply("matvec", x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._apply("rmatvec", y, out)

    def _block(self, product: str, block: Array, length: int) -> Array:
        columns, label = vectors(block).T.copy(), f"the result of {self._name}.{product}"
        result = checks.finite(self._result(product, columns), label)
        if result.shape != (shape := (length, columns.shape[1])):
            raise ValueError(f"{label} has shape {result.shape}, but must have {shape}")
        if np.iscomplexobj(result) and result.imag.any():
            raise ValueError(f"{label} is complex, but {self._name}.dtype is not")
        return panels(result.real.T.copy())

    def matmat(self, block: Array) -> Array:
        if not self.takes_blocks:
            return super().matmat(block)
        return self._block("matmat", block, self.shape[0])

    def rmatmat(self, block: Array) -> Array:
        if not self.takes_blocks:
            return super().rmatmat(block)
        return self._block("rmatmat", block, self.shape[1])

    def _find_real_side(self) -> None:
        """A product that is real for complex input shows that the operator is real on that side."""
        (m, n), rng = (length // 2 for length in self.shape), np.random.default_rng(0)

        def is_real(product: str, length: int, size: int) -> bool:
            result = self._call(product, join(rng.standard_normal(2 * length)), size)
            return bool(result.any()) and not result.imag.any()

        with warnings.catch_warnings():  # The real side may warn that it drops imaginary parts.
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
            self.takes_real = is_real("rmatvec", m, n)
            self._gives_real = not self.takes_real and is_real("matvec", n, m)

    def measure(self, rng: np.random.Generator) -> tuple[float, float]:
        """Estimates of ‖rmatvec − matvecᵀ‖/‖matvec‖ (Frobenius), and of the rounding error.

        Rounding shows as A(3u) ≠ 3Au, which finds single precision whatever dtype is declared.
        """
        if not callable(getattr(self._source, "rmatvec", None)):
            raise TypeError(f"{self._name} needs an rmatvec method: the product with its transpose")
        if self.is_complex:
            self._find_real_side()
        X, Y = self.domain, self.range

        def products(x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
            back = X.empty()
            self.rmatvec(y, back)
            return x, y, self @ x, back

        def draw() -> tuple[Array, Array, Array, Array]:
            return products(rng.standard_normal(X.size), rng.standard_normal(Y.size))

        def mismatch(draws: list[tuple[Array, Array, Array, Array]]) -> float:
            gaps = [Y.dot(u[2], v[1]) - X.dot(u[0], v[3]) for u in draws for v in draws]
            size = np.mean([max(Y.norm(each[2]), X.norm(each[3])) for each in draws])
            return float(np.sqrt(np.mean(np.square(gaps))) / (size or 1.0))

        once = draw()
        thrice, gap = products(3 * once[0], 3 * once[1]), mismatch([once])
        noise = max(
            space.norm(thrice[i] / 3 - once[i]) / (space.norm(once[i]) or 1.0)
            for i, space in ((2, Y), (3, X))
        )
        if 200 * max(noise, EPS) < gap < 10 * _ROUNDED_COEFFICIENTS:
            gap = mismatch([once, *(draw() for _ in range(_CAREFUL - 1))])
        return gap, noise

    def verified(self, lenient: bool = False) -> "External":
        """Measure the rounding error. Refuse a wrong adjoint or, if `lenient`, warn of it."""
        mismatch, noise = self.measure(np.random.default_rng(0))
        if noise > 1e-3:
            raise ValueError(f"{self._name} is not linear: tripling a vector errs by {noise:.1e}")
        self.precision = max(EPS, noise, _SINGLE if max(noise, mismatch / 10) > 1e-10 else 0.0)
        if mismatch > max(_ROUNDED_COEFFICIENTS, 200 * noise):
            message = (
                f"{self._name}.rmatvec is not the transpose (adjoint) of {self._name}.matvec: "
                f"they differ by {mismatch:.1e}, and rounding explains {noise:.0e}"
            )
            if not lenient:
                raise ValueError(message)
            warn(f"{message}. The result is only approximate.")
            self.has_adjoint = False
        return self


def check_adjoint(A: Any, *, rng: Any = 0) -> float:
    """How far `A.rmatvec` is from the conjugate transpose of `A.matvec`, by a random dot test.

    The result estimates their relative difference: near 1e-16 for a correct pair in double
    precision, near 1e-7 in single, and near 1 for a wrong one.

    Examples:
        >>> from sgks_fast import Gradient
        >>> check_adjoint(Gradient((8, 8))) < 1e-14
        True
    """
    from scipy.sparse.linalg import aslinearoperator

    source = A if hasattr(A, "matvec") else aslinearoperator(A)
    return External(source, "A").measure(checks.generator(rng))[0]
