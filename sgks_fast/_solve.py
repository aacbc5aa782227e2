"""The entry points."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from . import _options, _preconditioners, _rules
from ._input import checks
from ._input.problem import Tikhonov, prepare
from ._input.smoothing import smoothed
from ._input.splits import Split, choose_split
from ._methods import cg, gks, hybrid, sgks
from ._methods.iterate import Method
from ._methods.path import Path
from ._methods.paths import open_path
from ._methods.run import run
from ._methods.settings import Settings, starting_basis
from ._result import Result, State, StopReason
from ._rules import Discrepancy
from ._runtime.clock import Clock
from ._runtime.team import Team, join
from ._terms import IsotropicTV, Lp

Lambda = float | str | Discrepancy

_WORTH_PACKING = 10  # Iterations, which save about the three to six passes that packing takes.


@contextmanager
def _no_result_yet() -> Iterator[None]:
    """So that a KeyboardInterrupt has a `result` even before the first iterate."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("result", None)
        raise


def _lambda(lam: Any) -> Lambda:
    if lam is None or isinstance(lam, str):
        return checks.choice("auto" if lam is None else lam, "lam", _rules.SCORES)
    return lam if isinstance(lam, Discrepancy) else checks.real(lam, "lam")


def _method_options(method: Any, L: Any) -> _options.Options:
    options = _options.resolve(method)
    if L is not None and isinstance(options, _options.HybridLSQR | _options.RLSQR):
        raise ValueError(
            "the hybrid methods solve the standard form and take no L: use method='sgks' (sGKS)"
        )
    return options


def _maxiter(maxiter: Any) -> int | None:
    return None if maxiter is None else checks.integer(maxiter, "maxiter", 0)


def _approximate(options: _options.Options, maxiter: int | None, plain: bool) -> bool:
    """Whether to repack A. `plain` is a quadratic objective at one given λ."""
    long = maxiter is None or maxiter >= _WORTH_PACKING
    return long and (_options.corrects_itself(options) or not plain)


def _split(
    name: Any, team: Team, comm: Any, options: _options.Options, preconditioner: Any
) -> Split:
    shared = choose_split(name, team, comm is not None)
    if isinstance(options, _options.HybridLSQR | _options.RLSQR):
        shared.refuse(f"the method {type(options).__name__}")

    def kind(value: Any) -> Any:
        return value if isinstance(value, str | int | None) else "an object"

    method = type(options).__name__, *map(kind, vars(options).values())
    shared.agree(split=name, method=method, preconditioner=kind(preconditioner))
    return shared


def _settings(
    problem: Tikhonov, options: _options.Options, maxiter: int | None, rng: Any
) -> Settings:
    if problem.automatic and _options.keeps_its_iterates(options):
        problem = replace(problem, preconditioner=None)
    start, preconditioner = starting_basis(options, problem), _preconditioners.choose(problem)
    rng = problem.split.team.gather(checks.generator(rng))[0]
    return Settings(problem, options, start, preconditioner, maxiter, rng)


def _build(settings: Settings, lam: Lambda, lp: bool) -> Method:
    if not isinstance(lam, float):
        return _rules.choose(settings, lam, lp)
    if lp or settings.problem.box:
        path = open_path(settings, lam, lp)
        return path.method(path.at(lam))
    match settings.options:
        case _options.SGKS() as options:
            return sgks.build(settings, options, lam)
        case _options.GKS():
            return gks.build(settings, lam)
        case _options.CG():
            return cg.build(settings, lam)
    return hybrid.build(settings, lam)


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
    preconditioner: Any = "auto",
    penalty: Lp | IsotropicTV | None = None,
    fidelity: Lp | None = None,
    keep_basis: bool = False,
    bounds: Any = None,
    comm: Any = None,
    split: str = "rows",
) -> Result:
    """Minimise ‖Ax − b‖² + lam·‖Lx‖², for A of shape (m, n) and L of shape (p, n).

    A, L: sparse or dense matrices, or objects with `shape`, `matvec` and `rmatvec`. A list of
        those is stacked. L=None is the identity.
    b: m values in any shape, read in C order.
    lam: a number, a `Discrepancy`, "auto" (the default), "gcv" or "lcurve".
    method: "sgks", "gks", "cg", "hybrid-lsqr", "rlsqr", or an object such as `SGKS(...)`.
    x0: the starting point; it does not change the minimiser.
    tol: the relative change of x at which to stop, if the error is below √tol. With 0 the run
        goes on until `maxiter`, or until nothing more can be gained.
    maxiter: the most expansions after the starting basis.
    rng: a seed or generator for the sketches.
    x_true: gives `history.rre`.
    callback: called with a `State` for each iterate; a true result stops the run.
    progress: show a bar on standard error.
    weights: multiplies each row of Ax − b; zero drops a measurement.
    preconditioner: "auto"; None; or a matrix, operator or function like (AᵀA + lam·LᵀL)⁻¹.
    penalty, fidelity: replace ‖Lx‖² and ‖Ax − b‖² by an `Lp` or (penalty only) an `IsotropicTV`.
    keep_basis: return the final basis in `Result.basis`.
    bounds: (lower, upper) on x. Each is None, a number or an array; (0, None) is x ≥ 0.
    comm, split: an mpi4py communicator, whose ranks each pass their own "rows" of A and b, or
        their own "slabs" of x too.

    >>> result = solve([[2.0, 0.0], [0.0, 1.0]], [5.0, 2.0], lam=1.0)
    >>> result.converged, result.x.round(6)
    (True, array([2., 1.]))
    """
    with _no_result_yet(), join(comm) as team, Clock() as clock:
        lam, tol, options = _lambda(lam), checks.real(tol, "tol"), _method_options(method, L)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, not {callback!r}")
        lp, maxiter = penalty is not None or fidelity is not None, _maxiter(maxiter)
        shared = _split(split, team, comm, options, preconditioner)
        shared.agree(lam=lam, tol=tol, maxiter=maxiter, keep_basis=bool(keep_basis))
        shared.agree(penalty=repr(penalty), fidelity=repr(fidelity))
        data = {"weights": weights, "x0": x0, "x_true": x_true, "preconditioner": preconditioner}
        approximate = _approximate(options, maxiter, isinstance(lam, float) and not lp)
        problem = prepare(A, b, L, **data, bounds=bounds, approximate=approximate, shared=shared)
        if lp:
            problem, penalty, fidelity = smoothed(problem, L, penalty, fidelity)
        settings = replace(_settings(problem, options, maxiter, rng), keep_basis=keep_basis)
        built = _build(settings, lam, lp)
        result = run(problem, built, tol, clock, callback, progress)
        finished = result.stop_reason not in (StopReason.MAXITER, StopReason.CALLBACK)
        if finished and (doubt := built.rule.doubt()) and not team.rank:
            warnings.warn(f"lam = {result.lam:.2g} is doubtful: {doubt}.", stacklevel=2)
    basis = problem.export(built.basis.rows).T if keep_basis else None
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
    preconditioner: Any = "auto",
    bounds: Any = None,
) -> list[Result]:
    """Solve for each λ in `lams`, each to `tol`, in one basis that passes from λ to λ.

    The results are in the order of `lams`. `maxiter` applies to each; the other arguments are as
    in `solve`.

    >>> [result.x.round(6) for result in solve_path([[1.0]], [6.0], None, [1, 2])]
    [array([3.]), array([2.])]
    """
    if not np.iterable(lams):
        raise TypeError(f"lams must be a sequence of numbers, not {lams!r}")
    values, tol = [checks.real(lam, "each of lams") for lam in lams], checks.real(tol, "tol")
    options, results = _method_options(method, L), dict[float, Result]()
    with _no_result_yet(), Clock() as clock:
        data = {"weights": weights, "x_true": x_true, "preconditioner": preconditioner}
        maxiter = _maxiter(maxiter)
        approximate = _approximate(options, maxiter, False)
        problem = prepare(A, b, L, **data, bounds=bounds, approximate=approximate)
        settings, first = _settings(problem, options, maxiter, 0), max(values, default=0.0)
        path = open_path(settings, first, False) if problem.box else Path(settings, first)
        for lam in sorted(set(values), reverse=True):  # From the best conditioned to the worst.
            results[lam] = run(problem, path.method(path.at(lam)), tol, clock)
    return [results[lam] for lam in values]
