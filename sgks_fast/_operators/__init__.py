"""A and L behind one interface, whatever the caller passed."""

from .base import Complexified, Identity, Operator, Stack
from .convert import as_operator, complexified
from .convolution import Convolution
from .external import External, check_adjoint
from .gradient import Gradient, Stencil

__all__ = [
    "Complexified",
    "Convolution",
    "External",
    "Gradient",
    "Identity",
    "Operator",
    "Stack",
    "Stencil",
    "as_operator",
    "check_adjoint",
    "complexified",
]
