"""What a nonlinear run checks before it first calls the model."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._call import Call
from .._input.system import System
from .._objective.bounds import Bounds, read_bounds
from .._operators import Identity, as_operator
from .._operators.convert import is_list
from .._runtime.team import Team
from .._types import Array

_RANGE = 1e50  # Of the units, whose squares must not overflow.


def _columns(L: Any) -> int:
    block = next((each for each in L if each is not None), None) if is_list(L) else L
    if block is None:
        raise ValueError("a Nonlinear model needs x0, the point to start from")
    operator = as_operator(block, "L")
    return operator.shape[1] // (1 + operator.is_complex)


def start(call: Call, L: Any) -> tuple[Array, Bounds]:
    """The nearest feasible point to x0, or to the reference, or to zero; and the bounds."""
    if call.comm is not None or call.keep_basis:
        name = "keep_basis" if call.keep_basis else "comm"
        raise ValueError(f"a Nonlinear model cannot be used with {name}")
    name, x = ("reference", call.reference) if call.x0 is None else ("x0", call.x0)
    x = np.zeros(_columns(L)) if x is None else checks.finite(checks.numeric(x, name), name)
    if not x.size:
        raise ValueError(f"{name} is empty")
    bounds = call.fidelity._default_bounds if call.fidelity and call.bounds is None else call.bounds
    box = read_bounds(bounds, x.size)
    if call.constraints is None and not np.iscomplexobj(x):
        return box.clip(x.flatten()), box
    return _feasible(
        x, bounds, call
    ) if call.constraints is not None or box.active else x.flatten(), box


def _feasible(x: Array, bounds: Any, call: Call) -> Array:
    # Nothing is known of the columns yet, so each unknown's own size stands for its unit.
    sizes = np.abs(x.ravel()).clip(1 / _RANGE, _RANGE)
    weights = np.where(x.ravel() == 0, 0.0, 1 / sizes)
    limits = Call(bounds=bounds, constraints=call.constraints, weights=weights).checked(None)
    problem = limits.problem(System(Identity(x.size), None, None), np.sign(x), 0.0, Team())[0]
    if any(limit.violation(limit.C @ problem.unknowns(x.ravel())) for limit in problem.limits):
        nearest = replace(limits, weights=None)
        return nearest.solve(System(sp.eye_array(x.size), None, "auto"), x.ravel(), 0.0).x
    return problem.export(problem.feasible(problem.unknowns(x.ravel())))
