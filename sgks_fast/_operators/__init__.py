"""A and L behind one interface, whatever the caller passed."""

from .base import Complexified, Identity, Operator, RealInput, Stack
from .convert import as_operator, complexified
from .convolution import Convolution
from .external import External, check_adjoint
from .gradient import Gradient
from .slices import Slices

__all__ = [
    "Complexified",
    "Convolution",
    "External",
    "Gradient",
    "Identity",
    "Operator",
    "RealInput",
    "Slices",
    "Stack",
    "as_operator",
    "check_adjoint",
    "complexified",
]
