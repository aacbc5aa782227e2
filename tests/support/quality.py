"""Problems with a known truth, and the least error that any λ gives."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import scipy.ndimage

from sgks_fast import Gradient, problems, solve

TEXTBOOK = ("shaw", "baart", "phillips", "heat", "deriv2", "gravity", "foxgood")


def rre(problem, x):
    return np.linalg.norm(x - problem.x_true) / np.linalg.norm(problem.x_true)


def least_rre(p, lam, **options):
    """The least RRE on a grid of factors of √2, walking from `lam` until it has risen by 2%."""
    least = np.inf
    for factor in (2**0.5, 2**-0.5):
        x = None
        for k in range(40):
            x = solve(p.A, p.b, p.L, lam * factor**k, x0=x, tol=1e-4, maxiter=1000, **options).x
            before, least = least, min(least, rre(p, x))
            if rre(p, x) > 1.02 * least or (k > 4 and 0 <= before - rre(p, x) < 1e-4 * least):
                break
    return least


def noisy_blurs(scale):
    """Deblurring with noise that is not white: the PSF's name, the noise's, and the problem."""
    radius = np.hypot(*np.mgrid[-12:13, -12:13])
    gaussian = np.exp(-(radius**2) / 8)
    for blur, psf in {"motion": None, "Gaussian, σ = 2": gaussian / gaussian.sum()}.items():
        p, rng = problems.deblur(round(400 * scale), noise=0, psf=psf), np.random.default_rng(1)
        for peak in (100, 10_000):
            counts = rng.poisson(np.maximum(p.b, 0) * peak / p.b.max())
            yield blur, f"Poisson, peak {peak:,}", replace(p, b=counts * p.b.max() / peak)
        filters = {
            "σ = 1": partial(scipy.ndimage.gaussian_filter, sigma=1),
            "2 × 2": partial(scipy.ndimage.uniform_filter, size=2),
        }
        for (label, smooth), level in product(filters.items(), (0.01, 0.05)):
            e = smooth(rng.standard_normal(p.shape)).ravel()
            b = p.b + e * level * np.linalg.norm(p.b) / np.linalg.norm(e)
            yield blur, f"{level:.0%}, smoothed {label}", replace(p, b=b)


def textbook_runs(size, draws=3, names=TEXTBOOK):
    """Each problem with three L, two noise levels and some draws, and the least RRE of any λ."""
    for name, order in product(names, range(3)):
        L = Gradient(size, order=order) if order else None
        A, D = getattr(problems, name)(size).A, np.diff(np.eye(size), order, axis=0)
        balance = np.sum(A**2) / np.sum(D**2)
        Q, R = np.linalg.qr(np.vstack([A, balance**0.5 * D]))
        U, c, Vt = np.linalg.svd(Q[:size])
        X, lams = np.linalg.solve(R, Vt.T), np.geomspace(1e-12, 1e14, 200)[:, None]
        s2 = np.sum((Q[size:] @ Vt.T) ** 2, axis=0)
        for noise, draw in product((0.001, 0.01), range(draws)):
            p = replace(getattr(problems, name)(size, noise=noise, rng=draw), L=L)
            yield p, min(rre(p, x) for x in (c * (p.b @ U) / (c**2 + lams * s2)) @ X.T)
