"""A and L behind one interface, whatever the caller passed."""

from .base import Complexified, Identity, Operator, RealInput, Stack, normal_product
from .composed import BlockDiagonal, Composed, Scaled
from .cone import ConeBeam
from .convert import as_operator, complexified
from .convolution import Convolution
from .external import External, check_adjoint
from .gradient import Gradient
from .matrices import Light
from .parallel import ParallelBeam
from .slices import Slices
from .structure import Blur, Ramp

__all__ = [
    "BlockDiagonal",
    "Blur",
    "Complexified",
    "Composed",
    "ConeBeam",
    "Convolution",
    "External",
    "Gradient",
    "Identity",
    "Light",
    "Operator",
    "ParallelBeam",
    "Ramp",
    "RealInput",
    "Scaled",
    "Slices",
    "Stack",
    "as_operator",
    "check_adjoint",
    "complexified",
    "normal_product",
]
