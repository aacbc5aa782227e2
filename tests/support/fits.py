"""Seeded nonlinear problems. The curve fits are in raw units, and start up to ten times off."""

from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, pi, sin
from scipy.optimize import least_squares

from sgks_fast import Nonlinear

# Each has its function of the parameters and t; typical parameters; and the range of t.
FAMILIES = {
    "decay": (lambda p, t: p[0] * exp(-p[1] * t) + p[2], [2e-6, 900, 3e-7], (0, 4e-3)),
    "two decays": (
        lambda p, t: p[0] * exp(-p[1] * t) + p[2] * exp(-p[3] * t),
        [3, 2, 1, 0.3],
        (0, 10),
    ),
    "three lifetimes": (
        lambda p, t: exp(-t[:, None] / p[3:]) @ p[:3],
        [5e4, 2e4, 8e3, 2, 15, 120],
        (0, 300),
    ),
    "stretched decay": (
        lambda p, t: p[0] * exp(-((t / p[1]) ** p[2])),
        [80, 3e-3, 0.7],
        (1e-5, 2e-2),
    ),
    "Gaussian": (
        lambda p, t: p[0] * exp(-(((t - p[1]) / p[2]) ** 2)) + p[3],
        [1200, 4, 1.5, 100],
        (0, 10),
    ),
    "Lorentzian": (
        lambda p, t: p[0] / (1 + ((t - p[1]) / p[2]) ** 2),
        [0.02, 5e9, 1e9],
        (1e9, 1e10),
    ),
    "two peaks": (
        lambda p, t: exp(-(((t[:, None] - p[2:4]) / p[4:]) ** 2)) @ p[:2],
        [5, 3, 3, 7, 1, 1.2],
        (0, 10),
    ),
    "saturation": (lambda p, t: p[0] * t / (p[1] + t), [3e-8, 2e-4], (1e-5, 2e-3)),
    "rational": (
        lambda p, t: (p[0] + p[1] * t) / (1 + p[2] * t + p[3] * t**2),
        [2, 5, 0.3, 0.1],
        (0, 20),
    ),
    "Hill": (
        lambda p, t: p[0] + p[1] / (1 + (p[2] / t) ** p[3]),
        [10, 90, 3e-7, 1.5],
        (1e-8, 3e-6),
    ),
    "logistic": (lambda p, t: p[0] / (1 + exp(-p[1] * (t - p[2]))), [20, 0.8, 4], (0, 12)),
    "Gompertz": (lambda p, t: p[0] * exp(-p[1] * exp(-p[2] * t)), [700, 5, 0.02], (0, 300)),
    "power law": (lambda p, t: p[0] * t ** p[1] + p[2], [0.7, 1.4, 20], (1, 60)),
    "Arrhenius": (lambda p, t: p[0] * exp(-p[1] / t), [1e6, 3e3], (300, 600)),
    "variogram": (lambda p, t: p[0] + p[1] * (1 - exp(-t / p[2])), [0.2, 1, 250], (10, 1500)),
    "logarithm": (lambda p, t: p[0] * log(1 + t / p[1]), [0.03, 1e-3], (0, 0.1)),
    "period": (
        lambda p, t: p[0] * sin(2 * pi * t / p[1] + p[2]) + p[3],
        [8, 365, 0.6, 11],
        (0, 500),
    ),
    "ringing": (lambda p, t: p[0] * exp(-p[1] * t) * cos(p[2] * t), [1e-3, 4e3, 1e4], (0, 1e-3)),
}


class Fit(NamedTuple):
    family: str
    t: np.ndarray
    b: np.ndarray
    truth: np.ndarray
    x0: np.ndarray

    def forward(self, p):
        with np.errstate(all="ignore"):
            return FAMILIES[self.family][0](p, self.t)

    def jacobian(self, p):
        """By complex steps."""
        steps = 1e-30 * self.truth
        return np.transpose([self.forward(p + 1j * h).imag for h in np.diag(steps)]) / steps

    def polished(self, p):
        """The objective at the local minimum near p."""
        exact = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
        found = least_squares(
            lambda p: self.forward(p) - self.b, p, self.jacobian, method="lm", **exact
        )
        return 2 * found.cost


def draw(seed):
    rng, family = np.random.default_rng(seed), list(FAMILIES)[seed % len(FAMILIES)]
    function, typical, ends = FAMILIES[family]
    t, truth = (
        np.linspace(*ends, rng.integers(30, 200)),
        typical * rng.uniform(0.8, 1.25, len(typical)),
    )
    clean = function(truth, t)
    off = rng.choice([2, 4, 10]) ** rng.uniform(-1, 1, truth.size)
    return Fit(
        family, t, rng.normal(clean, 10 ** rng.uniform(-3, -1.3) * clean.std()), truth, truth * off
    )


class Underdetermined(NamedTuple):
    model: Nonlinear
    b: np.ndarray
    lam: float
    x0: np.ndarray

    def polished(self, x):
        """The local minimiser near x."""
        root, exact = self.lam**0.5, dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        return least_squares(
            lambda x: np.r_[self.model.forward(x) - self.b, root * x],
            x,
            lambda x: np.vstack([self.model.jacobian(x), root * np.eye(x.size)]),
            max_nfev=5000,
            **exact,
        ).x


def underdetermined(seed):
    """A blur of a smooth function of x, with half as many data as unknowns and a small λ."""
    rng, n = np.random.default_rng(seed), (60, 40, 120)[seed % 3]
    t, width = np.linspace(0, 1, n), rng.uniform(0.05, 0.15)
    K = exp(-(((np.linspace(0, 1, n // 2)[:, None] - t) / width) ** 2)) / 10
    model = [
        Nonlinear(lambda x: log(K @ exp(x)), lambda x: K * exp(x) / (K @ exp(x))[:, None]),
        Nonlinear(lambda x: K @ exp(x), lambda x: K * exp(x)),
        Nonlinear(lambda x: K @ np.tanh(x), lambda x: K / np.cosh(x) ** 2),
    ][seed // 3 % 3]
    b = rng.normal(model.forward(sin(7 * t)), 0.02)
    return Underdetermined(model, b, 10 ** rng.uniform(-4, -2), 0 * t)
