"""Whole solves: time, its split, memory, error and iterations."""

import tracemalloc

import numpy as np
import scipy.sparse as sp

import sgks_fast
from sgks_fast import SGKS, Discrepancy, IsotropicTV, problems, solve

from .common import PROBLEMS, Warm, side, unit

METHODS = {"default": "sgks", "cg": "cg", "gks": "gks", "algorithm-2": SGKS(refine=None)}
COMPONENTS = ["setup", "products", "sketch", "qr", "projected solve", "basis", "gradient"]


class _Solves(Warm):
    number, repeat, rounds = 1, 3, 2

    def prepare(self, name, *_):
        self.p = PROBLEMS[name]()

    def run(self, **options):
        return solve(self.p.A, self.p.b, self.p.L, **{"lam": self.p.lam} | options)

    def rre(self, result):
        return float(np.linalg.norm(result.x - self.p.x_true) / np.linalg.norm(self.p.x_true))


class Methods(_Solves):
    """Forty iterations of each method."""

    params, param_names = [list(PROBLEMS), list(METHODS)], ["problem", "method"]

    def time_solve(self, name, method):
        self.run(method=METHODS[method], tol=0, maxiter=40)


class Default(_Solves):
    """The default method, run to convergence or for 400 iterations."""

    params, param_names = list(PROBLEMS), ["problem"]

    def time_solve(self, name):
        self.result = self.run(maxiter=400)

    @unit("iterations")
    def track_iterations(self, name):
        return self.result.iterations

    @unit("RRE")
    def track_rre(self, name):
        return self.rre(self.result)

    @unit("bytes")
    def track_peak_memory_beyond_inputs(self, name):
        tracemalloc.start()
        self.run(maxiter=400)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak


class Components(_Solves):
    """The split of forty iterations of sGKS with a sketch, which has every component."""

    params, param_names = [["ct", "dynamic-ct"], COMPONENTS], ["problem", "component"]

    @unit("seconds")
    def track_seconds(self, name, component):
        runs = (self.run(method=SGKS("srtt"), tol=0, maxiter=40) for _ in range(3))
        return min(run.timings[component] for run in runs)


class Beyond(_Solves):
    """λ chosen by a rule, and total variation."""

    params = [["deblur", "ct"], ["auto", "gcv", "lcurve", "discrepancy", "tv"]]
    param_names = ["problem", "objective"]

    def time_solve(self, name, objective):
        options = {
            "discrepancy": {"lam": Discrepancy(self.p.noise_norm)},
            "tv": {"lam": self.p.lam / 10, "penalty": IsotropicTV()},
        }.get(objective, {"lam": None if objective == "auto" else objective})
        self.result = self.run(maxiter=400, **options)

    @unit("RRE")
    def track_rre(self, name, objective):
        return self.rre(self.result)


class Preconditioners(Warm):
    """For each kind, a problem on which `preconditioner="auto"` comes to it."""

    number, repeat, rounds = 1, 3, 2
    params = ["spectral from a PSF", "spectral from a probe", "diagonal", "banded", "dense", "gsvd"]
    param_names = ["kind"]

    def prepare(self, kind):
        if not hasattr(problems, "phillips"):
            raise NotImplementedError("the first release has no automatic preconditioner")
        rng, n = np.random.default_rng(0), side(400) ** 2
        if kind.startswith("spectral"):
            bell = np.outer(*[np.hanning(11)] * 2) / 25
            p = PROBLEMS["deblur"](psf=bell) if "PSF" in kind else PROBLEMS["ct"]()
            self.problem = p.A, p.b, p.L, p.lam
        elif kind == "diagonal":
            p = PROBLEMS["deblur"]()
            units = sp.diags_array(10 ** rng.uniform(0, 8, n))
            self.problem = p.A.tocsr() @ units, p.b, units, 1e-2
        elif kind == "banded":
            L = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
            self.problem = (
                sp.eye_array(n),
                rng.random(n),
                sp.diags_array(1 + rng.random(n - 2)) @ L,
                1e8,
            )
        else:
            p = problems.phillips(side(2000))
            L = sp.diags_array(1 + rng.random(p.L.shape[0])) @ p.L.tocsr()
            self.problem = p.A, p.b, L, 1e-3 * p.lam if kind == "dense" else "auto"

    def time_solve(self, kind):
        self.result = solve(*self.problem, maxiter=400)

    @unit("iterations")
    def track_iterations(self, kind):
        return self.result.iterations


class Bounds(_Solves):
    """x ≥ 0, run to convergence or for 400 iterations."""

    params, param_names = [["deblur", "ct"], ["quadratic", "tv"]], ["problem", "objective"]

    def prepare(self, name, objective):
        if not hasattr(sgks_fast, "Slices"):
            raise NotImplementedError("the first release has no bounds")
        super().prepare(name)

    def time_solve(self, name, objective):
        tv = {"lam": self.p.lam / 10, "penalty": IsotropicTV()} if objective == "tv" else {}
        self.result = self.run(maxiter=400, bounds=(0, None), **tv)

    @unit("iterations")
    def track_iterations(self, name, objective):
        return self.result.iterations


class Volumes(Warm):
    """Twenty iterations on a volume, with one matrix for every slice."""

    number, repeat, rounds = 1, 3, 2
    params, param_names = [3, 16, 48], ["slices"]

    def prepare(self, count):
        if not hasattr(sgks_fast, "Slices"):
            raise NotImplementedError("the first release has no Slices")
        p = problems.ct(side(400))
        L = sgks_fast.Gradient((count, *p.shape))
        self.problem = sgks_fast.Slices(p.A, count), np.outer(np.arange(count), p.b), L, p.lam

    def time_solve(self, count):
        solve(*self.problem, tol=0, maxiter=20)


class WithoutAMatrix(Warm):
    """A noisy slice of discs, from making the beam to convergence."""

    number, repeat, rounds = 1, 3, 2
    params, param_names = ["given", "auto"], ["lam"]

    def prepare(self, lam):
        if not hasattr(sgks_fast, "ParallelBeam"):
            raise NotImplementedError("this release has no ParallelBeam")
        self.size, self.angles = side(1024), np.linspace(0, 180, side(750), endpoint=False)
        y, x = np.ogrid[-1 : 1 : self.size * 1j, -1 : 1 : self.size * 1j]
        image = 1.0 * (np.hypot(x, y) < 0.9) + (np.hypot(x - 0.3, y) < 0.2)
        clean = sgks_fast.ParallelBeam(self.size, self.angles) @ image.ravel()
        self.b = np.random.default_rng(0).normal(clean, 0.01 * clean.mean())

    def time_solve(self, lam):
        A, L = sgks_fast.ParallelBeam(self.size, self.angles), sgks_fast.Gradient((self.size,) * 2)
        self.result = solve(A, self.b, L, float(self.size) if lam == "given" else lam)

    def peakmem_solve(self, lam):
        self.time_solve(lam)

    @unit("iterations")
    def track_iterations(self, lam):
        return self.result.iterations
