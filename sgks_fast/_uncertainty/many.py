"""Many b with one A, L and λ."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._call import Call, read_lambda
from .._input.data import read_data
from .._input.shapes import check_data
from .._input.system import System
from .._linalg.panels import FEWEST_IN_A_BLOCK
from .._methods import record
from .._methods.block import METHOD, Block, adjoints
from .._nonlinear import Nonlinear
from .._objective import Objective
from .._operators.base import split
from .._plan import Algorithm, sharing
from .._plan.choice import leaves_it_open
from .._result import Result
from .._runtime import threads
from .._runtime.clock import Clock
from .._runtime.interrupts import collecting
from .._runtime.team import Team
from .._types import Array


def _listed(B: Any, system: System) -> Sequence[Any]:
    """The right-hand sides. Columns count as such only where rows cannot."""
    if not np.iterable(B) or isinstance(B, str):
        raise TypeError(f"B must be a sequence of right-hand sides, not {B!r}")
    if hasattr(B, "to_numpy"):  # A data frame would give the names of its columns.
        B = B.to_numpy()
    if hasattr(B, "toarray"):
        B = B.toarray()
    if isinstance(B, np.ndarray) and B.ndim == 2 and hasattr(system, "shape"):
        B = np.asarray(B) if isinstance(B, np.matrix) else B
        return list(B.T if B.shape[0] == system.shape[0] != B.shape[1] else B)
    return list(B)


def _shares_a_run(call: Call) -> bool:
    """Whether no option asks for something of each run."""
    own = call.x0, call.x_true, call.callback, call.comm, call.bounds, call.penalty, call.fidelity
    usual = leaves_it_open(call.method)  # type: ignore[arg-type]
    return usual and not (call.progress or call.keep_basis) and all(each is None for each in own)


def _data(problem: Objective, system: System, b: Any, weights: Any) -> Array | None:
    """As `problem.data`. None if this b would make another problem, by a mask or by its type."""
    if problem.mixing:  # Reading a matrix again would take longer than the solve.
        m = system.shape[0]
        weights = None if problem.weights is None else problem.weights[:m]
    check_data(system.given, b=b)
    b, weights, *_ = read_data(b, weights, system.A, system.blocks)
    if problem.A.is_complex:
        b, weights = split(b), None if weights is None else np.tile(weights, 2)
    if np.iscomplexobj(b) or not np.array_equal(weights, problem.weights):  # type: ignore[arg-type]
        return None
    size = problem.A.range.norm(b := problem.mixing @ b if problem.mixing else b)
    return b if 1e-100 < size < 1e100 else None


def _problems(problem: Objective, block: Block, data: list[Array]) -> Iterator[Objective]:
    shift = problem.data - problem.b
    for first in range(0, len(data), block.width):
        whole = np.array(data[first : first + block.width])
        for b, rest, pull in zip(
            whole, whole - shift, adjoints(block.A, whole - shift), strict=True
        ):
            yield replace(problem, data=b, b=rest, adjoint_data=pull, x0=None)


def _in_a_block(
    call: Call, system: System, B: Sequence[Any], lam: float, results: list[Any]
) -> None:
    with threads.scope(), Clock() as clock:
        problem = call.problem(system, B[0], lam, Team())[0]
        if not problem.linear:
            return
        data = {i: _data(problem, system, b, call.weights) for i, b in enumerate(B)}
        alike = {i: b for i, b in data.items() if b is not None}
        solves = sharing(problem, lam, block=len(alike))
        settings = call.settings(problem, lam, call.account(), solves)
        block = Block(settings.preconditioner, lam, settings.plan.maxiter)
        plan = replace(settings.plan, algorithm=Algorithm.CG, columns=0, method=METHOD)
        columns = block.solve(_problems(problem, block, list(alike.values())), call.tol)
        seconds = Counter[str]()
        for i, column in zip(alike, columns, strict=True):
            used = replace(plan, preconditioner=block.preconditioner.choice or plan.preconditioner)
            ending = column.iterate().objective, column.stopping.error, column.reason, column.rows
            x = column.problem.export(column.x)
            results[i] = record.result(x, *ending, clock.take(), plan=used)  # type: ignore[arg-type]
            seconds.update(results[i].timings)
    for i in alike:
        results[i] = replace(results[i], timings={k: t / len(alike) for k, t in seconds.items()})


def solve_many(
    call: Call, system: System, B: Any, lam: Any, alone: Callable[[Any], Result]
) -> list[Result]:
    """As one block where they can be. `alone` solves for any other b."""
    B, lam, call = _listed(B, system), read_lambda(lam), call.checked(system.L)
    linear = not isinstance(system.given, Nonlinear) and _shares_a_run(call)
    with collecting(len(B), Result) as results:
        if linear and isinstance(lam, float) and len(B) >= FEWEST_IN_A_BLOCK:
            _in_a_block(call, system, B, lam, results)
        for i, b in enumerate(B):
            results[i] = results[i] or alone(b)
    return results
