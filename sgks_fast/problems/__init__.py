"""Tomography matrices, phantoms, and the paper's four test problems at any size."""

from ._gallery import Problem, ct, deblur, dynamic_ct, seismic
from ._phantoms import motion_psf, moving_blocks, shepp_logan, tectonic
from ._tomography import fan_beam, parallel_beam, ray_matrix

__all__ = [
    "Problem",
    "ct",
    "deblur",
    "dynamic_ct",
    "fan_beam",
    "motion_psf",
    "moving_blocks",
    "parallel_beam",
    "ray_matrix",
    "seismic",
    "shepp_logan",
    "tectonic",
]
