"""Problems that users would otherwise give to a specialist: small ones, many, and sparse ones."""

import numpy as np
import scipy.sparse as sp

import sgks_fast
from sgks_fast import Gradient, Lp, solve, solve_path

from .common import SCALE, Warm


def with_a_sparse_x(A, count, rng):
    """b, with 10% noise."""
    x = np.zeros(A.shape[1])
    x[rng.permutation(x.size)[:count]] = rng.standard_normal(count)
    return rng.normal(clean := A @ x, 0.1 * clean.std())


def regression(rng, m, n, count, density=None):
    """A, b and the λ of a Lasso."""
    A = scattered(rng, m, n, density) if density else rng.standard_normal((m, n))
    b = with_a_sparse_x(A, count, rng)
    return A, b, np.abs(A.T @ b).max() / 20


def scattered(rng, m, n, density):
    A = sp.csr_array(sp.random(m, n, density, random_state=rng))
    A.data = rng.standard_normal(A.nnz)
    return A


def reflectors(rng, n):
    """One sample in forty, under a Ricker wavelet."""
    lags = np.arange(-30, 31)
    wavelet = (1 - lags**2 / 18) * np.exp(-(lags**2) / 36)
    A = sp.diags_array(wavelet.tolist(), offsets=lags, shape=(n, n), format="csr")
    return A, with_a_sparse_x(A, n // 40, rng), 0.3


def mixtures(rng, pixels):
    """Of ten spectra, in 200 bands. Returns A, a row of B for each pixel, and λ."""
    spectra, shares = rng.random((10, 200)), rng.dirichlet([1 / 3] * 10, pixels)
    return spectra.T.copy(), rng.normal(shares @ spectra, 0.01), 0.0


def decays(rng, voxels):
    """48 echoes of two pools of water, and 60 decay times to choose from."""
    echoes = np.linspace(10, 480, 48)
    times = rng.uniform([15, 60], [30, 110], (voxels, 2))
    signal = np.exp(-echoes[:, None] / times[:, None]) @ [0.15, 0.85]
    return np.exp(-np.outer(echoes, 1 / np.geomspace(10, 2000, 60))), rng.normal(signal, 5e-3), 1e-3


def _needs_batches():
    if not hasattr(sgks_fast, "Results"):
        raise NotImplementedError("this release has no active set, and no batches")


class InEachPixel(Warm):
    params, param_names = ["unmixing", "relaxation", "relaxation, auto"], ["problem"]

    def prepare(self, name):
        _needs_batches()
        make = mixtures if name == "unmixing" else decays
        self.A, self.B, lam = make(np.random.default_rng(0), round(100_000 * SCALE**2))
        self.lam = "auto" if "auto" in name else lam

    def time_solve_many(self, name):
        sgks_fast.Solver(self.A, bounds=(0, None)).solve_many(self.B, self.lam)


class Lasso(Warm):
    params, param_names = ["dense", "sparse", "spikes"], ["problem"]

    def prepare(self, name):
        _needs_batches()
        rng, n = np.random.default_rng(0), round(10_000 * SCALE)
        sizes = (n // 10, n, n // 200) if name == "dense" else (2 * n, 10 * n, n // 33, 10 / n)
        self.A, self.b, self.lam = (
            reflectors(rng, n) if name == "spikes" else regression(rng, *sizes)
        )

    def time_solve(self, name):
        solve(self.A, self.b, lam=self.lam, penalty=Lp(1))

    def time_path(self, name):
        solve_path(self.A, self.b, None, self.lam * np.geomspace(1, 10, 10), penalty=Lp(1))


class Squares(Warm):
    def prepare(self):
        _needs_batches()
        rng, n = np.random.default_rng(0), round(800 * SCALE)
        self.A, self.B = rng.standard_normal((4 * n, n)), rng.standard_normal((1000, 4 * n))

    def time_smoothing_spectra(self):
        n = self.B.shape[1]
        sgks_fast.Solver(sp.eye_array(n), Gradient(n, order=2)).solve_many(self.B, 1e4)

    def time_path(self):
        solve_path(self.A, self.B[0], None, np.geomspace(1e-3, 1e3, 100))

    def time_undamped(self):
        solve(self.A, self.B[0], lam=0)

    def time_compat_lsqr(self):
        from sgks_fast.compat import lsqr

        lsqr(self.A, self.B[0])
