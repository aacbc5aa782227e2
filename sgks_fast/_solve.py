"""The entry points."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from . import _checks, _options, _smoothing
from ._build import Builder, Lambda
from ._clock import Clock
from ._problem import prepare
from ._result import Result, State
from ._rules.discrepancy import Discrepancy
from ._run import run
from ._terms import IsotropicTV, Lp


def _lambda(lam: Any) -> Lambda:
    if lam is None or isinstance(lam, str):
        return _checks.choice("gcv" if lam is None else lam, "lam", ("gcv", "lcurve"))
    return lam if isinstance(lam, Discrepancy) else _checks.real(lam, "lam")


def _builder(A: Any, b: Any, L: Any, method: Any, maxiter: Any, rng: Any, **data: Any) -> Builder:
    clock, options, generator = Clock(), _options.resolve(method), _checks.generator(rng)
    maxiter = None if maxiter is None else _checks.integer(maxiter, "maxiter", 0)
    if L is not None and isinstance(options, _options.HybridLSQR | _options.RLSQR):
        raise ValueError(
            "the hybrid methods solve the standard form and take no L: use method='sgks' (sGKS)"
        )
    return Builder(prepare(A, b, L, **data), options, maxiter, generator, clock)


def solve(
    A: Any,
    b: Any,
    L: Any = None,
    lam: float | str | Discrepancy | None = None,
    *,
    method: str | _options.Options = "sgks",
    x0: Any = None,
    tol: float = 1e-5,
    maxiter: int | None = None,
    rng: Any = 0,
    x_true: Any = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    weights: Any = None,
    preconditioner: Any = None,
    penalty: Lp | IsotropicTV | None = None,
    fidelity: Lp | None = None,
    keep_basis: bool = False,
) -> Result:
    """Minimise ‖Ax − b‖² + lam·‖Lx‖², for A of shape (m, n) and L of shape (p, n).

    A, L: sparse or dense matrices, or objects with `shape`, `matvec` and `rmatvec`. A list of
        those is stacked. L=None is the identity.
    b: m values in any shape, read in C order.
    lam: a number, a `Discrepancy`, "gcv" or "lcurve". By default "gcv".
    method: "sgks", "gks", "cg", "hybrid-lsqr", "rlsqr", or an object such as `SGKS(...)`.
    x0: the starting point; it does not change the minimiser.
    tol: the relative change of x at which to stop, if the true gradient agrees. With 0 the run
        goes on until `maxiter`, or until nothing more can be gained.
    maxiter: the most expansions after the starting basis.
    rng: a seed or generator for the sketches.
    x_true: gives `history.rre`.
    callback: called with a `State` for each iterate; a true result stops the run.
    progress: show a bar on standard error.
    weights: multiplies each row of Ax − b; zero drops a measurement.
    preconditioner: a matrix, operator or function like (AᵀA + lam·LᵀL)⁻¹, applied to the gradient.
    penalty, fidelity: replace ‖Lx‖² and ‖Ax − b‖² by an `Lp` or (penalty only) an `IsotropicTV`.
    keep_basis: return the final basis in `Result.basis`.

    >>> result = solve([[2.0, 0.0], [0.0, 1.0]], [5.0, 2.0], lam=1.0)
    >>> result.converged, result.x.round(6)
    (True, array([2., 1.]))
    """
    rule, tol = _lambda(lam), _checks.real(tol, "tol")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    data = {"weights": weights, "x0": x0, "x_true": x_true, "preconditioner": preconditioner}
    builder = _builder(A, b, L, method, maxiter, rng, **data)
    if penalty is None and fidelity is None:
        solver = builder.quadratic(rule)
    else:
        penalty, fidelity, terms = _smoothing.resolve(builder.problem, L, penalty, fidelity)
        solver = builder.reweighted(rule, terms)
    builder.clock.lap("setup")
    solver.start()
    assert builder.maxiter is not None
    result = run(solver, tol, builder.maxiter, callback, progress)
    basis = builder.problem.export(solver.basis.rows).T if keep_basis else None
    return replace(result, basis=basis, penalty=penalty, fidelity=fidelity)


def solve_path(
    A: Any,
    b: Any,
    L: Any,
    lams: Iterable[float],
    *,
    method: str | _options.Options = "sgks",
    tol: float = 1e-5,
    maxiter: int | None = None,
    x_true: Any = None,
    weights: Any = None,
    preconditioner: Any = None,
) -> list[Result]:
    """Solve for each λ in `lams`, each to `tol`, in one basis that passes from λ to λ.

    The results are in the order of `lams`. `maxiter` applies to each; the other arguments are as
    in `solve`.

    >>> [result.x.round(6) for result in solve_path([[1.0]], [6.0], None, [1, 2])]
    [array([3.]), array([2.])]
    """
    if not np.iterable(lams):
        raise TypeError(f"lams must be a sequence of numbers, not {lams!r}")
    values, tol = [_checks.real(lam, "each of lams") for lam in lams], _checks.real(tol, "tol")
    data = {"weights": weights, "x_true": x_true, "preconditioner": preconditioner}
    builder = _builder(A, b, L, method, maxiter, 0, **data)
    solver = builder.varying(builder.problem, max(values, default=0.0))
    assert builder.maxiter is not None
    builder.clock.lap("setup")
    solver.start()
    results: dict[float, Result] = {}
    for lam in sorted(set(values), reverse=True):  # From the best conditioned to the worst.
        if results:
            solver.lam = lam
            solver.advance()
        results[lam] = run(solver, tol, builder.maxiter)
        builder.clock.seconds.clear()
    return [results[lam] for lam in values]
