"""A and L behind one interface, whatever the caller passed."""

from .base import Complexified, Identity, Operator, RealInput, Stack
from .cone import ConeBeam
from .convert import as_operator, complexified
from .convolution import Convolution
from .external import External, check_adjoint
from .gradient import Gradient
from .parallel import ParallelBeam
from .slices import Slices
from .structure import Blur, Ramp

__all__ = [
    "Blur",
    "Complexified",
    "ConeBeam",
    "Convolution",
    "External",
    "Gradient",
    "Identity",
    "Operator",
    "ParallelBeam",
    "Ramp",
    "RealInput",
    "Slices",
    "Stack",
    "as_operator",
    "check_adjoint",
    "complexified",
]
