"""From measured data to a picture, with no options."""

import warnings
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from scipy.signal import convolve

import sgks_fast
from sgks_fast import problems

from .common import Warm, side


def _package(name):
    if not find_spec(f"sgks_fast.{name}"):
        raise NotImplementedError(f"this release has no {name}")
    warnings.simplefilter("ignore", UserWarning)
    return import_module(f"sgks_fast.{name}")


class Scan(Warm):
    number, repeat, rounds = 1, 3, 2

    def prepare(self):
        self.tomography, size = _package("tomography"), max(side(640), 48)
        self.angles, head = np.linspace(0, 179, size), problems.shepp_logan(size - 16) / size
        integrals = sgks_fast.ParallelBeam(size, self.angles) @ np.pad(head, 8).ravel()
        mean = 1e4 * np.exp(-4 * integrals).reshape(size, 1, size)
        self.counts = np.random.default_rng(0).poisson(mean, (size, 8, size))

    def time_reconstruct(self):
        self.tomography.reconstruct(self.counts, self.angles, flats=1e4)


class Image(Warm):
    number, repeat, rounds = 1, 3, 2
    params, param_names = ["reflect", "unknown"], ["boundary"]

    def prepare(self, boundary):
        self.imaging, self.psf = _package("imaging"), np.eye(15) / 15
        blurred = convolve(problems.shepp_logan(max(side(1280), 96)), self.psf, "valid")
        self.data = np.random.default_rng(0).normal(blurred, 0.01)

    def time_deblur(self, boundary):
        self.imaging.deblur(self.data, self.psf, boundary=boundary)
