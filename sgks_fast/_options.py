"""The methods and the discrepancy principle, as small frozen objects that check their options."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

from . import _checks as checks
from ._linalg.sketches import KINDS


def _check_start(start: Any) -> None:
    if isinstance(start, numbers.Number):
        checks.integer(start, "start", 1)


def _check_sketch(sketch: Any, size: Any) -> None:
    for name, value in (("sketch", sketch), ("sketch_size", size)):
        if isinstance(value, tuple) and len(value) != 2:
            raise ValueError(f"{name} must be one value or a pair, not {len(value)} values")
    for kind in sketch if isinstance(sketch, tuple) else (sketch,):
        if isinstance(kind, str) or not (callable(kind) or hasattr(kind, "shape")):
            checks.choice(kind, "sketch", KINDS)
    if size is not None:
        for rows in size if isinstance(size, tuple) else (size,):
            checks.integer(rows, "sketch_size", 1)


@dataclass(frozen=True)
class SGKS:
    """The sketched generalized Krylov subspace method (Palitta and Pasha, Algorithm 2).

    - `sketch`: "srtt", "sparse", "srht" or "gaussian"; a function (size, length, rng) that returns
      a matrix or operator; a pair (S_A, S_L) of any of these, or of matrices; or None, to solve the
      projected problem exactly. "auto" is "srtt" if `sketch_size` or `refine` is given, and
      otherwise uses none.
    - `sketch_size`: s, or a pair (s_A, s_L). By default eight times the largest basis, and at least
      64. A vector shorter than s is kept whole.
    - `refine`: "warm" steps from the last iterate with the true gradient, the sketch serving as
      preconditioner. None is Algorithm 2 as printed. An integer is the paper's q.
    - `max_basis`: restart when the basis has this many columns, which must be at least ℓ + 2. By
      default "warm" picks a bound from the cost of A, and the other forms keep every column.
    - `start`: the paper's ℓ, or an n × ℓ array that spans the starting basis. It is refused with
      bounds.

    Examples:
        >>> SGKS(sketch="sparse", max_basis=20).refine
        'warm'
    """

    sketch: Any = "auto"
    sketch_size: int | tuple[int, int] | None = None
    refine: str | int | None = "warm"
    max_basis: int | None = None
    start: Any = 3

    def __post_init__(self) -> None:
        _check_sketch(
            "srtt" if self.sketch is None or self._open else self.sketch, self.sketch_size
        )
        if isinstance(self.refine, str):
            checks.choice(self.refine, "refine", ["warm"])
        elif self.refine is not None:
            checks.integer(self.refine, "refine", 0)
        if self.max_basis is not None:
            checks.integer(self.max_basis, "max_basis", 2)
        _check_start(self.start)

    @property
    def _open(self) -> bool:
        return isinstance(self.sketch, str) and self.sketch == "auto"

    @property
    def _kind(self) -> Any:
        """The sketch to use. Under warm refinement one that nobody asked for would buy nothing."""
        if not self._open:
            return self.sketch
        return None if self.refine == "warm" and self.sketch_size is None else "srtt"

    @property
    def _is_default(self) -> bool:
        """Whether the sketch and the basis are left to the plan."""
        return self._open and self._kind is None and self.max_basis is None


@dataclass(frozen=True)
class GKS:
    """The unsketched method with an orthonormal basis (Algorithm 1). `start` is as in `SGKS`."""

    start: Any = 3

    def __post_init__(self) -> None:
        _check_start(self.start)


@dataclass(frozen=True)
class CG:
    """Deflated conjugate gradients: GKS's iterates for a fixed λ, in O(n) memory."""

    start: Any = 3
    _is_default = True

    def __post_init__(self) -> None:
        _check_start(self.start)


@dataclass(frozen=True)
class HybridLSQR:
    """Golub–Kahan with full reorthogonalisation, and Tikhonov on the projected problem."""


@dataclass(frozen=True)
class RLSQR:
    """Hybrid LSQR with sketched inner products (Chung and Gazzola 2025).

    The options are as in `SGKS`. A pair is for vectors of length m and of length n.
    """

    sketch: Any = "srtt"
    sketch_size: int | tuple[int, int] | None = None

    def __post_init__(self) -> None:
        _check_sketch(self.sketch, self.sketch_size)


@dataclass(frozen=True)
class Discrepancy:
    """Choose λ so that ‖Ax − b‖ = safety·noise_norm.

    Give either `noise_norm`, ‖e‖, or `noise_level`, ‖e‖/‖b − e‖. With `weights`, both describe
    the weighted data.

    Examples:
        >>> Discrepancy(noise_level=0.01).safety
        1.01
    """

    noise_norm: float | None = None
    safety: float = 1.01
    noise_level: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.noise_norm is None) == (self.noise_level is None):
            raise ValueError("Discrepancy needs either noise_norm or noise_level")
        for name in ("noise_level" if self.noise_norm is None else "noise_norm", "safety"):
            object.__setattr__(self, name, checks.real(getattr(self, name), name, positive=True))

    def _target(self, size: Any) -> Any:
        """The residual norm to aim for, given ‖b‖."""
        level = self.noise_level or 0.0
        return self.safety * (self.noise_norm or size * level / math.hypot(1, level))


Options = SGKS | GKS | CG | HybridLSQR | RLSQR

NAMES = {"sgks": SGKS, "gks": GKS, "cg": CG, "hybrid-lsqr": HybridLSQR, "rlsqr": RLSQR}


def resolve(method: Any) -> Options:
    """The options that a name stands for."""
    if isinstance(method, Options):
        return method
    options: Options = NAMES[checks.choice(method, "method", NAMES)]()
    return options
