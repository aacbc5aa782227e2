"""Small problems, with SciPy's LSQR beside them as a yardstick."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

import sgks_fast
from sgks_fast import problems, solve

from .common import Warm

MATRICES = {
    "dense 50 x 20": lambda rng: rng.standard_normal((50, 20)),
    "dense 3000 x 500": lambda rng: rng.standard_normal((3000, 500)),
    "dense 500 x 3000": lambda rng: rng.standard_normal((500, 3000)),
    "sparse 10000 x 2500": lambda rng: sp.random_array(
        (10_000, 2500), density=0.003, rng=rng
    ).tocsr(),
    "ct 64": lambda rng: problems.ct(64).A,
}


class DropIn(Warm):
    """Both with their defaults, at λ = 1."""

    params, param_names = list(MATRICES), ["matrix"]

    def prepare(self, name):
        rng = np.random.default_rng(0)
        self.A = MATRICES[name](rng)
        self.b = self.A @ rng.random(self.A.shape[1])

    def time_solve(self, name):
        solve(self.A, self.b, lam=1)

    def time_lsqr(self, name):
        lsqr(self.A, self.b, damp=1)


class ManySides(Warm):
    """A hundred right-hand sides through one `Solver`, its set-up included."""

    params, param_names = ["given", "auto"], ["lam"]

    def prepare(self, lam):
        if not hasattr(sgks_fast, "Solver"):
            raise NotImplementedError("this release has no Solver")
        self.p = problems.heat(600)
        self.sides = np.random.default_rng(0).normal(self.p.b, 1e-4, (100, 600))

    def time_solver(self, lam):
        solver = sgks_fast.Solver(self.p.A, self.p.L, lam=self.p.lam if lam == "given" else lam)
        for b in self.sides:
            solver.solve(b)
