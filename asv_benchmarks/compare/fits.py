"""Seeded nonlinear problems against SciPy's least_squares, and bands from perturbed solves."""

import warnings
from functools import partial

import numpy as np
from numpy.linalg import norm
from scipy.optimize import least_squares

from sgks_fast import Discrepancy, Gradient, Lp, Nonlinear, Solver, solve
from tests.support import bands, fits, soundings

from .stopping import PROMISE
from .timing import interleaved, print_table, timed

_FIRST = 6000  # The seeds below this one were tuned on.
_SAME = 1.001  # An objective within this factor of another counts as equal.


def _seeds(count, arguments):
    return range(_FIRST, _FIRST + round(count * arguments.scale))


def _ours(fit, forward, jacobian):
    result = solve(Nonlinear(forward, jacobian), fit.b, lam=0, x0=fit.x0)
    return result.objective, result.x, result.converged


def _scipy(method, fit, forward, jacobian):
    options = {"jac": jacobian or "2-point", "method": method, "x_scale": "jac"}
    found = least_squares(lambda p: forward(p) - fit.b, fit.x0, **options)
    return 2 * found.cost, found.x, found.success


def _fitted(solver, fit, differences):
    calls = []

    def forward(p):
        calls.append(1)
        return fit.forward(p)

    jacobian = None if differences else fit.jacobian
    seconds, (value, x, converged) = timed(partial(solver, fit, forward, jacobian), 0)
    false = converged and value > _SAME * fit.polished(x)
    return value <= _SAME * fit.polished(fit.truth), false, len(calls), 1e3 * seconds


def curves(arguments):
    """Curve fits in raw units, from starts up to ten times off."""
    solvers = {"ours": _ours, "trf": partial(_scipy, "trf"), "lm": partial(_scipy, "lm")}
    cases, rows = [fits.draw(seed) for seed in _seeds(600, arguments)], []
    for name, differences in ("given", False), ("by differences", True):
        with np.errstate(all="ignore"):
            runs = [[_fitted(each, fit, differences) for each in solvers.values()] for fit in cases]
        for label, (least, false, *costs) in zip(
            solvers, np.transpose(runs, (1, 2, 0)), strict=True
        ):
            costs = (f"{np.mean(each):.3g}, {np.median(each):.3g}" for each in costs)
            rows.append([name, label, f"{least.sum():.0f}", f"{false.sum():.0f}", *costs])
    costs = "calls: mean, median", "ms: mean, median"
    print_table(["Jacobian", "", f"least, of {len(cases)}", "false successes", *costs], rows)


def _underdetermined(seed):
    case = fits.underdetermined(seed)
    result = solve(case.model, case.b, None, case.lam, x0=case.x0)
    return result, norm(result.x - case.polished(result.x)) <= PROMISE * norm(result.x)


def _sounding(seed):
    """It is sensible if it is nearer to the truth than the best half-space is."""
    truth, b, noise = soundings.sounding(seed)
    start = truth.mean() + np.log(100) * np.random.default_rng(seed).uniform(-1, 1)
    options = {"x0": np.full(truth.size, start), "penalty": Lp(1) if seed % 2 else None}
    model = Nonlinear(soundings.forward, soundings.jacobian)
    result = solve(model, b, Gradient(truth.size), Discrepancy(noise), **options)
    return result, np.std(result.x - truth) < 1.1 * np.std(truth)


def inversions(arguments):
    """Underdetermined runs against a polished minimiser, and layered soundings from afar."""
    rows = []
    for run, count in (_underdetermined, 300), (_sounding, 100):
        results, right = zip(*map(run, _seeds(count, arguments)), strict=True)
        converged, calls = np.array([(each.converged, each.evaluations) for each in results]).T
        counts = len(results), converged.sum(), (converged & right).sum(), np.median(calls)
        rows.append([run.__name__[1:], *counts])
    print_table(["", "runs", "converge", "and are right", "calls, median"], rows)


def _band(A, b, L, truth, options):
    posterior = Solver(A, L, **options).posterior(b)
    runs = {
        "solve": partial(solve, A, b, L, **options),
        "samples": lambda: Solver(A, L, **options).posterior(b, posterior.result.lam).samples(200),
    }
    return bands.held(posterior, truth), *interleaved(runs, 1, warm=False).values()


def error_bands(arguments):
    """How much of the truth the 95% bands hold, and what 200 samples cost."""
    rows = []
    for draw, count in (bands.decays, 100), (bands.counts, 20):
        with warnings.catch_warnings(action="ignore"):
            held, one, all_ = np.transpose([_band(*draw(s)) for s in _seeds(count, arguments)])
        times = (f"{1e3 * np.median(each):.3g} ms" for each in (one, all_))
        rows.append([draw.__name__, f"{held.mean():.1%}", *times, f"{np.median(all_ / one):.1f}×"])
    print_table(["", "held", "a solve with λ chosen", "200 samples", "ratio"], rows)
