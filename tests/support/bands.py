"""Small problems whose error bars are not Gaussian. Each gives A, b, L, the truth and options."""

import numpy as np

from sgks_fast import Gradient, Poisson


def _peaks(rng, places, ranges, widths):
    centres = [rng.uniform(*each) for each in ranges]
    bells = np.exp(-(((places[:, None] - centres) / rng.uniform(*widths, 2)) ** 2) / 2)
    return bells @ rng.uniform(0.5, 1, 2)


def decays(seed):
    """Two peaks of decay times, under second differences and x ≥ 0."""
    rng, times = np.random.default_rng(seed), np.geomspace(5, 1000, 60)
    A = np.exp(-np.linspace(5, 640, 128)[:, None] / times)
    x = _peaks(rng, np.log(times), np.log([(20, 40), (150, 300)]), (0.25, 0.4))
    b = rng.normal(A @ x, x.sum() * 10 ** rng.uniform(-3, -2))
    return A, b, np.diff(np.eye(62), 2, axis=0)[:, 1:-1], x, {"bounds": (0, None)}


def counts(seed):
    """Two blurred lines, with 3 to 500 counts at their tops."""
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, 60)
    A = np.exp(-(((np.linspace(0, 1, 120)[:, None] - places) / 0.04) ** 2))
    x = 10 ** rng.uniform(1, 3) * _peaks(rng, places, [(0.2, 0.4), (0.6, 0.8)], (0.04, 0.09))
    A, background = A / A.sum(0), seed % 2 / 2
    return A, rng.poisson(A @ x + background), Gradient(60), x, {"fidelity": Poisson(background)}


def held(posterior, truth):
    """The share of the truth, where that is not near zero, that lies in the 95% band."""
    low, high = posterior.interval()
    return np.mean(((low <= truth) & (truth <= high))[truth > 0.1 * truth.max()])
