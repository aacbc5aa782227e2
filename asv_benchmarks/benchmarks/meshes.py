"""Dense kernels and meshes, with set-up counted; and our operators in SciPy's loop."""

import numba
import numpy as np
from scipy.sparse.linalg import lsqr

import sgks_kernels as k
from sgks_fast import Convolution, problems, solve

from . import mesh_problems
from .common import SCALE, Warm, side, unit

NONE = np.empty(0)


class Meshes(Warm):
    number, repeat, rounds = 1, 3, 2
    params, param_names = (list(mesh_problems.CASES), ["given", "chosen"]), ["problem", "lam"]

    def prepare(self, name, lam):
        if not hasattr(problems, "gravity_survey"):
            raise NotImplementedError("this release has no sparse part")
        make, lams = mesh_problems.CASES[name]
        self.problem = *make(min(2.5 * SCALE, 1))[:3], lams[0] if lam == "given" else "auto"

    def time_solve(self, *_):
        self.result = solve(*self.problem)

    @unit("iterations")
    def track_iterations(self, *_):
        return self.result.iterations

    @unit("seconds")
    def track_preconditioner(self, *_):
        return solve(*self.problem).timings.get("preconditioner", 0.0)


class DenseProduct(Warm):
    params, param_names = (["wide", "tall"], ["C", "F"]), ["shape", "order"]

    def prepare(self, shape, order):
        if not hasattr(k, "dense_fused"):
            raise NotImplementedError("this release has no dense kernel")
        A = np.random.default_rng(0).random((side(2500), side(64_000)), np.float32)
        self.A = np.array(A if shape == "wide" else A.T, order=order)
        self.x, self.out = np.ones((2, self.A.shape[1]))
        self.work = k.dense_workspace(self.A, numba.get_num_threads(), np.float32)

    def time_fused(self, *_):
        k.dense_fused(self.A, self.x, NONE, NONE, NONE, self.out, self.work)


class InAForeignLoop(Warm):
    def prepare(self):
        self.A = Convolution(problems.motion_psf(), (side(640),) * 2)
        self.b = np.random.default_rng(0).random(self.A.shape[0])

    def time_lsqr(self):
        lsqr(self.A, self.b, atol=0, btol=0, iter_lim=50)
