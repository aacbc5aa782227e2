"""One call: check, plan and run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from . import _checks as checks
from . import _methods, _objective, _options, _plan, _rules
from ._input.problem import Input, prepare
from ._input.shapes import check_data, check_unknowns
from ._input.splits import Split, choose_split
from ._input.system import System
from ._input.units import find_units, in_units
from ._methods import record
from ._methods.iterate import Rule
from ._methods.method import Method
from ._methods.run import run
from ._methods.settings import Settings, starting_basis
from ._methods.watchers import Watchers
from ._objective import Fidelity, Objective, Penalty
from ._objective.bounds import sides_of
from ._operators.base import join as unsplit
from ._options import Discrepancy
from ._plan import Account
from ._result import Result, State, StopReason
from ._runtime import threads
from ._runtime.clock import Clock
from ._runtime.interrupts import carrying
from ._runtime.join import join
from ._runtime.progress import Progress
from ._runtime.team import Team
from ._types import Array
from ._warn import warn

Lambda = float | str | Discrepancy


def read_lambda(lam: Any) -> Lambda:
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


def _seed(rng: Any) -> Any:
    """Few runs need a generator, so a plain seed is left as it is."""
    return rng if type(rng) is int and rng >= 0 else checks.generator(rng)


@dataclass
class Call:
    """The keywords of `solve`, which describes them, but for the preconditioner."""

    method: str | _options.Options = "sgks"
    x0: Any = None
    tol: float = 1e-5
    maxiter: int | None = None
    rng: Any = 0
    x_true: Any = None
    callback: Callable[[State], Any] | None = None
    progress: bool = False
    weights: Any = None
    penalty: Penalty | list[Penalty | None] | None = None
    fidelity: Fidelity | None = None
    keep_basis: bool = False
    bounds: Any = None
    comm: Any = None
    split: str = "rows"
    reference: Any = None
    constraints: Any = None

    def checked(self, L: Any) -> "Call":
        """With the numbers checked, and the method as an object."""
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        tol, maxiter = checks.real(self.tol, "tol"), _maxiter(self.maxiter)
        method, rng = _method_options(self.method, L), _seed(self.rng)
        return replace(self, method=method, tol=tol, maxiter=maxiter, rng=rng)

    def check_shapes(self, system: System, b: Any) -> None:
        lower, upper = sides_of(self.bounds)
        unknowns = {"x0": self.x0, "x_true": self.x_true, "reference": self.reference}
        unknowns |= {"the lower bound": lower, "the upper bound": upper}
        check_unknowns(system.given, system.L, unknowns)
        background = getattr(self.fidelity, "background", None)
        check_data(system.given, b=b, weights=self.weights, background=background)

    def _in_units(self, given: Input, lam: Lambda | list[float], of_a_model: bool) -> Input:
        """Plain least squares keeps its unknowns where the shortest of several x may be wanted."""
        options: Any = self.method
        if not (given.automatic and _plan.leaves_it_open(options)) or self.keep_basis:
            return given
        terms = self.penalty, self.fidelity, self.bounds, self.constraints
        plain = not of_a_model and all(each is None for each in terms)
        if plain and (lam == 0 or given.null_space.differences):
            return given
        weighs = isinstance(lam, float) and not (lam and (self.penalty or self.fidelity))
        if (units := find_units(given, lam if weighs else np.inf)) is None:  # type: ignore[arg-type]
            return given
        scaled = in_units(given, units)
        return given if plain and scaled.null_space.may_hide else scaled

    def problem(
        self,
        system: System,
        b: Any,
        lam: Lambda | list[float],
        team: Team,
        fitted: Any = None,
        units: Array | Literal["find"] | None = "find",
    ) -> tuple[Objective, dict[str, Any]]:
        """Of a checked call; and the penalty and the fidelity, with their defaults filled in.

        `fitted` is as in `prepare`. `units` are those of the unknowns.
        """
        options: Any = self.method
        system.check()
        shared = _split(self.split, team, self.comm, options, system.preconditioner)
        shared.agree(lam=lam, tol=self.tol, maxiter=self.maxiter, keep_basis=bool(self.keep_basis))
        plain = isinstance(lam, float) and self.penalty is None and self.fidelity is None
        lasso = self.penalty == _objective.Lp(1) and system.L is None and self.fidelity is None
        shortest = lam == 0 and self.bounds is None and system.shape[0] < system.shape[1]
        faster = _plan.faster_products(options, self.maxiter, plain, lasso or shortest)
        vectors = {"x0": self.x0, "x_true": self.x_true, "reference": self.reference}
        given = prepare(
            system, b, weights=self.weights, **vectors, fitted=fitted, faster=faster, shared=shared
        )
        if isinstance(units, str):
            given = self._in_units(given, lam, fitted is not None)
        elif units is not None:
            given = in_units(given, units)
        problem, *terms = _objective.build(
            given, system.L, self.penalty, self.fidelity, self.bounds, self.constraints
        )
        self.check_shapes(system, b)
        problem = _plan.honoured(problem, options)
        if fitted is None and problem.automatic:
            problem = _objective.without_datum(problem)
        if fitted is None and not problem.linear:  # Otherwise a run starts at the background.
            keeps_start = self.x0 is not None or not problem.automatic
            problem = _objective.without_background(problem, keeps_start)
        return problem, {"penalty": terms[0], "fidelity": terms[1]}

    def account(self) -> Account:
        return Account(counted=not self.tol or self.maxiter is not None)

    def settings(
        self, problem: Objective, lam: Lambda | list[float], account: Account, solves: float = 1.0
    ) -> Settings:
        options: Any = self.method
        start, seed = starting_basis(options, problem), problem.split.team.gather(self.rng)[0]
        rng = cache(partial(np.random.default_rng, seed))
        size = start if isinstance(start, int) else len(start)
        plan = _plan.choose(problem, options, lam, size, self.maxiter, self.keep_basis)
        preconditioner = _plan.preconditioner(problem, account, solves)
        return Settings(problem, options, plan, start, preconditioner, self.tol, rng)

    def _stages(
        self, system: System, b: Any, lam: Lambda, team: Team, clock: Clock
    ) -> tuple[Result, Method, Rule]:
        """One run, or several: see `_objective/stages.py`. Also the last method, and the rule."""
        refits = _objective.Refits(self.fidelity, lam)
        weights = _objective.Reweightings(self.penalty, system.L, lam, self.tol)
        first = replace(self, fidelity=refits.first, penalty=weights.first)
        problem, terms = first.problem(system, b, lam, team)
        problem = refits.start(problem)
        account, solves = self.account(), _plan.sharing(problem, lam, system.reused)

        def stage(before: Result | None) -> tuple[Result, Method]:
            settings = self.settings(problem, lam, account, solves)
            if isinstance(lam, float):
                settings.preconditioner.foresee(lam)
                method = _methods.build(settings, lam)
            else:
                method = _rules.build(settings, lam, before.lam if before else 0.0, weights.slack)
            if before is None:
                return run(settings, method, clock, watchers), method
            with carrying(Result, partial(replace, before, stop_reason=StopReason.INTERRUPTED)):
                result = run(settings, method, clock, watchers, record.rows_of(before)[:-1])
            return record.after(before, result), method

        bar = Progress(self.tol**0.5) if self.progress else None
        with Watchers(problem, self.callback, bar) as watchers:
            result, method = stage(None)
            rule = method.rule
            while result.converged:
                x, reached = problem.unknowns(result.x), method.problem
                if refit := refits.next(reached, terms["fidelity"], x, result.lam):
                    problem, terms["fidelity"] = refit
                    lam = lam if refit[1].eps else result.lam
                elif reweighted := weights.next(reached, x):
                    problem = reweighted
                else:
                    break
                result, method = stage(result)
                rule = rule if isinstance(lam, float) else method.rule
        if weights.penalty:
            lam, terms["penalty"] = result.lam / weights.scale, weights.penalty
            value, error = (
                weights.objective(problem.unknowns(result.x), lam),
                max(result.error, weights.change),
            )
            unsettled = result.converged and error > self.tol**0.5
            reason = StopReason.STALLED if unsettled else result.stop_reason
            result = replace(
                result, lam=lam, objective=value, error=error, proven=False, stop_reason=reason
            )
        return replace(result, **terms), method, rule

    def solve(self, system: System, b: Any, lam: Any) -> Result:
        with carrying(Result), join(self.comm) as team, threads.scope(), Clock() as clock:
            lam, call = read_lambda(lam), self.checked(system.L)
            result, method, rule = call._stages(system, b, lam, team, clock)
            finished = result.stop_reason not in (StopReason.MAXITER, StopReason.CALLBACK)
            if finished and (doubt := rule.doubt()) and not team.rank:
                warn(f"lam = {result.lam:.2g} is doubtful: {doubt}.")
        if not self.keep_basis:
            return result
        basis = method.basis.rows  # A copy would double the largest thing that a run holds.
        return replace(result, basis=(unsplit(basis) if method.problem.is_complex else basis).T)

    def solve_path(self, system: System, b: Any, lams: list[float]) -> Iterator[Result]:
        """For falling values of λ."""
        with Clock() as clock:
            call = self.checked(system.L)
            problem, terms = call.problem(system, b, lams, Team())
            settings = call.settings(problem, lams, Account())
            path = _methods.open_path(settings, max(lams, default=0.0))
            for lam in lams:
                result = run(settings, path.method(path.at(lam)), clock, Watchers(problem))
                yield replace(result, **terms)
