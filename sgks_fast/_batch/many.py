"""Many b with one A and L: by a direct route, as a block of iterations, or else one by one."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._call import Call, Lambda, read_lambda
from .._input.problem import require_range
from .._input.system import System
from .._linalg.panels import FEWEST_IN_A_BLOCK
from .._linalg.space import Space
from .._methods import record
from .._methods.block import METHOD, Block, adjoints
from .._methods.error import aim
from .._methods.settings import Settings
from .._methods.small import Small
from .._nonlinear import Nonlinear
from .._objective import Objective
from .._plan import Algorithm, Choice, batches, leaves_it_open, sharing
from .._result import Result
from .._runtime import threads
from .._runtime.clock import Clock
from .._runtime.team import Team
from .._types import Array
from .._warn import warn
from .choosing import choose
from .results import Results, Solved, add_one, collecting
from .routes import ByActiveSets, ByDecomposition, ByFactor, Found, Route, errors
from .sides import BAD_DATA, Sides, in_range, listed, read

_NAMED = 5  # The bad b that a message lists.


def shares_a_run(call: Call, system: System) -> bool:
    """Whether no option asks for something of each run."""
    own = call.x0, call.x_true, call.callback, call.comm, call.fidelity
    usual = leaves_it_open(call.method) and not isinstance(system.given, Nonlinear)  # type: ignore[arg-type]
    return usual and not (call.progress or call.keep_basis) and all(each is None for each in own)


def keep(
    results: Results,
    places: Array,
    settings: Settings,
    solved: tuple[Found, Array, Array],
    **shared: Any,
) -> None:
    """Those that are accurate enough. `solved` also has λ and the reason to stop, for each."""
    (found, lams, reasons), problem = solved, settings.problem
    error, x = errors(problem, found), problem.export(found.X)
    results._add_many(
        places,
        Solved(x, lams, error, reasons, found.values),
        (error <= aim(settings.tol)) | ((reasons > 0) & (error < np.inf)),
        **shared,
    )


def _route(settings: Settings, lam: Lambda, count: int, lock: Any) -> Route | None:
    plan, problem = settings.preconditioner, settings.problem
    if batches.by_active_sets(plan, count):
        return ByActiveSets(problem, plan.model.part(Small))
    if isinstance(lam, float):
        factor = batches.factor(plan, lam, count)
        return ByFactor(problem, factor, lock) if factor else None
    gsvd = batches.decomposition(plan, count)
    return ByDecomposition(problem, gsvd) if gsvd else None


def _directly(
    results: Results, route: Route, settings: Settings, sides: Sides, lam: Lambda, **shared: Any
) -> None:
    count = max(route.entries // sum(settings.problem.A.shape), FEWEST_IN_A_BLOCK)
    rule = settings.plan.rule if isinstance(lam, float) else Choice(repr(lam), "it was asked for")
    plan = replace(settings.plan, columns=0, method=route.choice, rule=rule)
    doubts = dict[int, str]()
    for k, (places, B) in enumerate(sides.pieces(results._left(), count)):
        if not (route.checks_b and isinstance(lam, float)):
            good = in_range(B)
            good[~good] = ~B[~good].any(1)
            if not (places := places[good]).size:
                continue
            B = B if good.all() else B[good]
        lams, reasons, some = choose(route, B, lam, doubting=not k)
        doubts |= {places[row]: doubt for row, doubt in some.items()}
        keep(results, places, settings, (route.solve(B, lams), lams, reasons), plan=plan, **shared)
    if doubts:
        warn(f"lam is doubtful for B[{min(doubts)}], and perhaps others: {doubts[min(doubts)]}.")


def _in_a_block(
    results: Results, settings: Settings, sides: Sides, lam: float, clock: Clock
) -> None:
    problem, order, seconds = settings.problem, list[int](), Counter[str]()
    block = Block(settings.preconditioner, lam, settings.plan.maxiter)
    plan = replace(settings.plan, algorithm=Algorithm.CG, columns=0, method=METHOD)

    def problems() -> Iterator[Objective]:
        for places, B in sides.pieces(results._left(), block.width):
            order.extend(places[good := in_range(B)])
            for b, pull in zip(B := B[good], adjoints(block.A, B), strict=True):
                yield replace(
                    problem, data=b + (problem.data - problem.b), b=b, adjoint_data=pull, x0=None
                )

    for k, column in enumerate(block.solve(problems(), settings.tol)):
        used = replace(plan, preconditioner=block.preconditioner.choice or plan.preconditioner)
        ending = column.iterate().objective, column.stopping.error, column.reason, column.rows
        x = column.problem.export(column.x)
        results._add(order[k], record.result(x, *ending, seconds, plan=used))  # type: ignore[arg-type]
    seconds.update({name: t / max(len(order), 1) for name, t in clock.take().items()})


def _together(results: Results, call: Call, system: System, B: Any, lam: Lambda, lock: Any) -> None:
    """Whichever can be."""
    like = next((b for b in B if not _fault(system, b, call.weights)), None)
    if like is None:
        return
    with threads.scope(), Clock() as clock:
        problem, terms = call.problem(system, like, lam, Team(), units=None)
        solves = sharing(problem, lam, block=len(B))
        settings = call.settings(problem, lam, call.account(), solves)
        if call.maxiter is None and call.tol and (route := _route(settings, lam, len(B), lock)):
            sides, seconds = Sides(problem, system, B, like, call.weights), dict[str, float]()
            _directly(results, route, settings, sides, lam, timings=seconds, **terms)
            seconds.update({name: t / len(B) for name, t in clock.take().items()})
        if problem.linear and isinstance(lam, float) and results._left().size >= FEWEST_IN_A_BLOCK:
            problem = call.problem(system, like, lam, Team())[0]
            settings = call.settings(problem, lam, call.account(), solves)
            _in_a_block(
                results, settings, Sides(problem, system, B, like, call.weights), lam, clock
            )


def _fault(system: System, b: Any, weights: Any) -> Exception | None:
    try:
        b = abs(read(system, b, weights).b)
        require_range(space := Space(b.size), b, space.norm(b))
    except BAD_DATA as error:
        return error
    return None


def solve_many(
    call: Call, system: System, B: Any, lam: Any, alone: Callable[[Any], Result], lock: Any
) -> Results:
    """`alone` solves for one b. A bad one raises its error once all the others are solved."""
    B, lam, call = listed(B, system), read_lambda(lam), call.checked(system.L)
    checkable = call.comm is None and not isinstance(system.given, Nonlinear)
    with collecting(len(B)) as results:
        if shares_a_run(call, system) and len(B) >= FEWEST_IN_A_BLOCK:
            _together(results, call, system, B, lam, lock)
        faults = dict[int, Exception]()
        for k in results._left():
            if fault := _fault(system, B[k], call.weights) if checkable else None:
                faults[k] = fault.with_traceback(None)
            else:
                add_one(results, k, alone, B[k])
        if faults:
            first, *others = faults
            more = f" So are {len(others):,} more: {', '.join(map(str, others[:_NAMED]))}" * bool(
                others
            )
            more += ", …" if len(others) > _NAMED else "." * bool(others)
            raise type(faults[first])(
                f"B[{first}] is refused: {faults[first]}.{more} The others are solved, and are in "
                "this exception's `results`"
            )
    return results
