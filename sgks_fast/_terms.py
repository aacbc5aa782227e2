"""Smoothed ℓp terms, to put in place of the two squared norms."""

from dataclasses import dataclass

from ._input import checks


@dataclass(frozen=True)
class Lp:
    """(2/p)·Σ(tᵢ² + eps²)^(p/2) in place of ‖t‖², for 0 < p ≤ 2.

    As `penalty`, t is Lx, and p = 1 with a `Gradient` is anisotropic total variation. As
    `fidelity`, t is Ax − b, and p = 1 resists outliers. The default `eps` follows the data's scale.
    """

    p: float
    eps: float | None = None

    def __post_init__(self) -> None:
        if checks.real(self.p, "the exponent p", positive=True) > 2:
            raise ValueError(f"the exponent p must be at most 2, not {self.p}")
        if self.eps is not None:
            checks.real(self.eps, "eps", positive=True)


@dataclass(frozen=True)
class IsotropicTV:
    """The penalty 2·Σ(‖∇xᵢ‖² + eps²)^(1/2), with a `Gradient`'s differences ∇xᵢ at pixel i."""

    eps: float | None = None

    def __post_init__(self) -> None:
        if self.eps is not None:
            checks.real(self.eps, "eps", positive=True)
