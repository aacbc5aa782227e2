"""Turns the caller's `fidelity`, `penalty`, `bounds` and `constraints` into an `Objective`."""

from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from .._input.problem import Input
from .._runtime.cache import Cache
from .bounds import read_bounds
from .constraints import read_constraints, sort_rows
from .given import Fidelity, Penalty
from .objective import Objective
from .several import Several
from .term import Square


def build(
    given: Input, L: Any, penalty: Any, fidelity: Any, bounds: Any, constraints: Any
) -> tuple[Objective, Any, Any]:
    """The objective, and the caller's penalty and fidelity with their defaults filled in."""
    listed = isinstance(penalty, list | tuple)
    if not all(isinstance(each, Penalty | None) for each in (penalty if listed else [penalty])):
        raise TypeError(
            f"penalty must be an Lp or an IsotropicTV, Groups, or a list, not {penalty!r}"
        )
    penalty = Several(list(penalty)) if listed else penalty
    if not isinstance(fidelity, Fidelity | None):
        raise TypeError(f"fidelity must be an Lp or a Poisson, not {fidelity!r}")
    given.split.agree(penalty=repr(penalty), fidelity=repr(fidelity))
    bounds = fidelity._default_bounds if fidelity and bounds is None else bounds
    box = read_bounds(bounds, n := given.space.size // (1 + given.is_complex))
    given.split.check_vectors({"the lower bounds": box.lower, "the upper bounds": box.upper})
    box = box._replace(active=bool(given.split.team.sum(box.active)))
    rows = read_constraints(constraints, n, given.is_complex, given.units)
    given.split.check_constraints(rows and (rows.key, crc32(np.append(rows.low, rows.high).data)))
    box, equal, limits = (
        sort_rows(rows, box, given.units, given.is_complex) if rows else (box, None, ())
    )
    box = box if given.is_complex else box.of(given.reference, given.units)
    if given.reference is not None:
        origin = given.reference * (1.0 if given.units is None else given.units)
        equal, limits = (
            equal and equal.shifted(origin),
            tuple(each.shifted(origin) for each in limits),
        )
    fit, smoothing = Square(given.A.range), Square(given.L.range)
    problem = Objective(
        **vars(given), fit=fit, penalty=smoothing, bounds=box, constraints=equal, limits=limits
    )
    if fidelity:
        problem, fidelity = fidelity._as_fit(problem)
    if box.active and given.is_complex:
        raise ValueError("bounds need a real x, but this problem is complex")
    if penalty:
        problem, penalty = penalty._as_penalty(problem, L)
    if problem.L is not given.L or problem.limits:
        problem = replace(problem, cache=Cache())
    return problem, penalty, fidelity
