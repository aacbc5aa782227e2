"""A magnetotelluric sounding over layers."""

import numpy as np
from numpy.linalg import norm

N = 41
THICKNESSES = 20 * 1.15 ** np.arange(N - 1)
OMEGA_MU = 8e-7 * np.pi**2 * np.logspace(-2, 3.5, 27)
SIGMA = np.repeat([0.04, 0.02], 27)


def forward(x):
    """The log of the apparent resistivity, and the phase, over layers of conductivity exp(x)."""
    with np.errstate(all="ignore"):
        waves = np.sqrt(1j * OMEGA_MU * np.exp(x.T)[..., None])
        own = 1j * OMEGA_MU / waves
        z = own[-1]
        for i in reversed(range(N - 1)):
            t = np.tanh(waves[i] * THICKNESSES[i])
            z = own[i] * (z + own[i] * t) / (own[i] + z * t)
        return np.concatenate([np.log(abs(z) ** 2 / OMEGA_MU), np.angle(z)], axis=-1) / SIGMA


def jacobian(x):
    return (forward(x + 1e-6 * np.eye(N)) - forward(x - 1e-6 * np.eye(N))).T / 2e-6


def sounding(seed):
    rng = np.random.default_rng(seed)
    truth = np.repeat(rng.normal(-4.5, 1.5, 6), 7)[:N]
    noise = rng.standard_normal(SIGMA.size)
    return truth, forward(truth) + noise, norm(noise)
