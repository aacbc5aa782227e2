"""Whole solves: time, its split, memory, error and iterations."""

import tracemalloc

import numpy as np

from sgks_fast import SGKS, Discrepancy, IsotropicTV, solve

from .common import PROBLEMS, Warm, unit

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
    params, param_names = [["ct", "dynamic-ct"], COMPONENTS], ["problem", "component"]

    @unit("seconds")
    def track_seconds(self, name, component):
        return min(self.run(tol=0, maxiter=40).timings[component] for _ in range(3))


class Beyond(_Solves):
    """λ chosen by a rule, and total variation."""

    params = [["deblur", "ct"], ["gcv", "lcurve", "discrepancy", "tv"]]
    param_names = ["problem", "objective"]

    def time_solve(self, name, objective):
        options = {
            "discrepancy": {"lam": Discrepancy(self.p.noise_norm)},
            "tv": {"lam": self.p.lam / 10, "penalty": IsotropicTV()},
        }.get(objective, {"lam": objective})
        self.result = self.run(maxiter=400, **options)

    @unit("RRE")
    def track_rre(self, name, objective):
        return self.rre(self.result)
