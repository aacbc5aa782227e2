"""Nonlinear models, blocks of right-hand sides and error bars, with set-up counted."""

import numpy as np

import sgks_fast
from sgks_fast import problems, solve

from .common import SCALE, Warm, unit

SHARE = min(2.5 * SCALE, 1)  # Of the races' sizes.


def require():
    if not hasattr(sgks_fast, "Nonlinear"):
        raise NotImplementedError("this release has no nonlinear models, and no posterior")


class NonlinearModels(Warm):
    number, repeat, rounds = 1, 3, 2
    params, param_names = (["hardening", "aquifer"], ["given", "chosen"]), ["model", "lam"]

    def prepare(self, name, lam):
        require()
        from . import models

        case = getattr(models, name)(
            max(round({"hardening": 128, "aquifer": 64}[name] * SHARE), 16)
        )
        self.problem = case.model, case.b, case.L, case.lam if lam == "given" else "auto"

    def time_solve(self, *_):
        self.result = solve(*self.problem)

    @unit("calls")
    def track_evaluations(self, *_):
        return self.result.evaluations


class ManySolves(Warm):
    number, repeat, rounds = 1, 2, 1

    def prepare(self):
        require()
        self.p = p = problems.gravity_survey(max(round(30 * SHARE), 5))
        self.B = np.random.default_rng(0).normal(p.b, p.noise_norm / p.b.size**0.5, (100, p.b.size))

    def time_right_hand_sides(self):
        sgks_fast.Solver(self.p.A, self.p.L).solve_many(self.B, self.p.lam)

    def time_samples(self):
        sgks_fast.Solver(self.p.A, self.p.L).posterior(self.p.b, self.p.lam).samples(100)

    def time_std(self):
        sgks_fast.Solver(self.p.A, self.p.L).posterior(self.p.b, self.p.lam).std()
