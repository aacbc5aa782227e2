"""Tomography matrices, phantoms, the paper's four test problems, and seven textbook ones."""

from ._gallery import Problem, ct, deblur, dynamic_ct, seismic
from ._phantoms import motion_psf, moving_blocks, shepp_logan, tectonic
from ._textbook import baart, deriv2, foxgood, gravity, heat, phillips, shaw
from ._tomography import fan_beam, parallel_beam, ray_matrix

__all__ = [
    "Problem",
    "baart",
    "ct",
    "deblur",
    "deriv2",
    "dynamic_ct",
    "fan_beam",
    "foxgood",
    "gravity",
    "heat",
    "motion_psf",
    "moving_blocks",
    "parallel_beam",
    "phillips",
    "ray_matrix",
    "seismic",
    "shaw",
    "shepp_logan",
    "tectonic",
]
