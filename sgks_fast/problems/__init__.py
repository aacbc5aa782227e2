"""Tomography matrices, phantoms, the paper's four test problems, a survey, and textbook ones."""

from ._gallery import Problem, ct, deblur, dynamic_ct, seismic
from ._phantoms import motion_psf, moving_blocks, shepp_logan, tectonic
from ._survey import gravity_survey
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
    "gravity_survey",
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
