"""Nonlinear models for the benchmarks and the races."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu

from sgks_fast import Gradient, Nonlinear, ParallelBeam, problems


class Case(NamedTuple):
    model: Nonlinear
    b: np.ndarray
    L: Gradient
    lam: float
    x_true: np.ndarray
    noise_norm: float


def _case(forward, jacobian, truth, lam, seed):
    """With 1% of noise."""
    clean = forward(truth.ravel())
    noise = np.random.default_rng(seed).standard_normal(clean.size)
    size = 0.01 * np.linalg.norm(clean)
    b = clean + noise * size / np.linalg.norm(noise)
    return Case(Nonlinear(forward, jacobian), b, Gradient(truth.shape), lam, truth.ravel(), size)


def hardening(size=128, views=90, seed=0):
    """CT with three energies, so that the beam hardens on its way. The Jacobian is an operator."""
    beam = ParallelBeam(size, np.arange(views) * 180 / views)
    shares, strengths = np.array([0.4, 0.4, 0.2]), np.array([2.5, 1, 0.5])

    def arriving(x):
        return shares * np.exp(-np.outer(beam @ x, strengths))

    def jacobian(x):
        photons = arriving(x)
        mean = photons @ strengths / photons.sum(1)
        products = (lambda v: mean * (beam @ v)), (lambda r: beam.T @ (mean * r))
        return LinearOperator(beam.shape, *products, dtype=float)

    truth = problems.shepp_logan(size) * 8 / size
    return _case(lambda x: -np.log(arriving(x).sum(1)), jacobian, truth, 5.0, seed)


def aquifer(side=64, wells=6, seed=0):
    """The head at each well as another is pumped. x is the log conductivity; J is dense."""
    D, along = Gradient((side, side)).tocsr(), np.linspace(4, side - 5, wells).astype(int)
    on_faces, cells = abs(D) / 2, np.add.outer(along * side, along).ravel()
    leaks = sp.diags_array(1.0 - np.pad(np.ones((side - 2, side - 2)), 1).ravel())
    pumping = np.zeros((side**2, cells.size))
    pumping[cells, np.arange(cells.size)] = 1
    watched, pumped = np.triu_indices(cells.size, 1)

    def heads(x):
        return splu(sp.csc_array(D.T @ sp.diags_array(np.exp(on_faces @ x)) @ D + leaks)).solve(
            pumping
        )

    def jacobian(x):
        slopes = D @ heads(x)
        flows = np.exp(on_faces @ x)[:, None] * slopes[:, watched] * slopes[:, pumped]
        return np.ascontiguousarray(-(on_faces.T @ flows).T)

    down, across = np.indices((side, side)) / side
    truth = 1.5 * np.exp(-((across - 0.3) ** 2 + (down - 0.4) ** 2) / 0.02)
    truth -= 2 * np.exp(-((across - 0.7) ** 2 + (down - 0.6) ** 2) / 0.015)
    return _case(lambda x: heads(x)[cells[watched], pumped], jacobian, truth, 1e-4, seed)
