"""The races for nonlinear models."""

from functools import partial

import numpy as np
import scipy.optimize
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sgks_fast import Discrepancy, Nonlinear, solve, solve_path

from ..benchmarks.models import aquifer, hardening
from .timing import Entry, Watch, print_table, timed

_GAP = 1e-4  # Every solver stops this near to the least objective.


def _watched(case, watch):
    """The model. `watch` sees the objective of each x that it is given, at no cost."""

    def forward(x):
        values = case.model.forward(x)
        watch.values = values
        watch(x)
        return values

    return Nonlinear(forward, case.model.jacobian)


def _least_squares(case, model, **options):
    D, m = case.lam**0.5 * case.L.tocsr(), case.b.size

    def jacobian(x):
        J, shape = aslinearoperator(model.jacobian(x)), (m + D.shape[0], x.size)
        return LinearOperator(
            shape,
            lambda v: np.concatenate([J.matvec(v.ravel()), D @ v.ravel()]),
            lambda r: J.rmatvec(r[:m]) + D.T @ r[m:],
            dtype=float,
        )

    def residual(x):
        return np.concatenate([model.forward(x) - case.b, D @ x])

    start, tolerances = np.zeros(case.x_true.size), dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    scipy.optimize.least_squares(
        residual, start, jacobian, tr_solver="lsmr", tr_options=options, **tolerances
    )


def _lbfgsb(case, model):
    D = case.lam**0.5 * case.L.tocsr()
    smoothing = (D.T @ D).tocsr()

    def objective(x):
        residual, pull = model.forward(x) - case.b, smoothing @ x
        gradient = aslinearoperator(model.jacobian(x)).rmatvec(residual) + pull
        return residual @ residual + x @ pull, 2 * gradient

    start, options = np.zeros(case.x_true.size), {"ftol": 0, "gtol": 0}
    scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)


def _ours(case, model, lam=None):
    return solve(model, case.b, case.L, case.lam if lam is None else lam)


def _to_the_objective(case, solver, target):
    def objective(x):
        return norm(watch.values - case.b) ** 2 + case.lam * norm(case.L @ x) ** 2

    watch = Watch(objective, target, budget=20)
    return watch.run(lambda _: solver(case, _watched(case, watch)))


def _cases(scale):
    return {"hardening": hardening(round(128 * scale)), "aquifer": aquifer(round(64 * scale))}


def race(arguments):
    """Nonlinear models against SciPy's least_squares and L-BFGS-B, to the same objective."""
    from threadpoolctl import threadpool_limits

    solvers = {
        "least_squares": _least_squares,
        "with LSMR to 1e-3": partial(_least_squares, atol=1e-3, btol=1e-3),
        "L-BFGS-B": _lbfgsb,
        "ours": _ours,
    }
    rows = []
    for name, case in _cases(arguments.scale).items():
        target = solve(case.model, case.b, case.L, case.lam, tol=1e-9).objective * (1 + _GAP)
        entries, whole = {label: Entry() for label in solvers}, Entry()
        with threadpool_limits(1, "blas"):
            for _ in range(arguments.rounds):
                for label, solver in solvers.items():
                    watch, entry = _to_the_objective(case, solver, target), entries[label]
                    entry.seconds.append(watch.seconds)
                    entry.count, entry.reached = watch.count, watch.reached
                seconds, result = timed(partial(_ours, case, case.model))
                whole.seconds.append(seconds)
        *peers, ours = entries.values()
        whole.count, fastest = result.evaluations, min(p.median for p in peers if p.reached)
        rows.append([name, *peers, ours, f"{fastest / ours.median:.1f}×", whole])
    print_table(["", *solvers, "ratio", "until converged"], rows)


def choosing(arguments):
    """With λ chosen: the calls of forward, and the error over the least of any λ."""
    rows = []
    for name, case in _cases(arguments.scale).items():
        lams = case.lam * np.geomspace(1e-3, 10, 17)
        least = min(norm(r.x - case.x_true) for r in solve_path(case.model, case.b, case.L, lams))
        cells = []
        for rule in ("auto", Discrepancy(case.noise_norm)):
            seconds, result = timed(partial(_ours, case, case.model, rule))
            error = norm(result.x - case.x_true) / least
            cells.append(f"{error:.2f}, {result.evaluations} calls, {seconds:.2g} s")
        rows.append([name, _ours(case, case.model).evaluations, *cells])
    print_table(["", "calls with λ given", "auto", "discrepancy"], rows)
