"""One-by-one reconstruction of the frames of a dynamic problem."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _checks as checks
from ._input.shapes import check_unknowns
from ._linalg.space import Space
from ._objective import read_bounds
from ._objective.bounds import sides_of
from ._result import History, Result, State
from ._runtime.interrupts import collecting
from ._solve import solve
from ._types import Array

_PER_FRAME = ("x0", "x_true", "reference", "weights")


def _shape(frame: Any) -> tuple[int, ...]:
    return tuple(frame.shape) if hasattr(frame, "shape") else np.shape(frame)


def _norm(x: Array) -> float:
    return Space(x.size).norm(np.abs(x))


def _pieces(value: Any, name: str, sizes: list[int]) -> list[Array]:
    if isinstance(value, list | tuple) and len(value) == len(sizes):
        return list(value)
    if np.ndim(value) > 2 and len(value) == len(sizes) and len(set(sizes)) == 1:
        return list(value)  # Each keeps its shape, which `solve` checks.
    whole = checks.flat(value, name, sum(sizes), f"the frames need {sum(sizes)}")
    return np.split(whole, np.cumsum(sizes)[:-1])


def solve_frames(frames: Sequence[Any], b: Any, L: Any, lam: float, **options: Any) -> Result:
    """Solve each frame of A = blockdiag(frames) alone, with the spatial L: the paper's OBO.

    b, and any `x0`, `x_true`, `reference` and `weights`, cover all frames in order, or are lists
    with one item for each; `bounds` cover all frames. Other options go to `solve`. The result
    describes the frames together: a frame that stops early stays at its last iterate, and
    `relative_change` and `error` are the largest of any frame.

    Examples:
        >>> solve_frames([[[1.0]], [[2.0]]], [2.0, 5.0], None, 1.0).x.round(6)
        array([1., 2.])
    """
    lam = checks.real(lam, "lam")
    if not isinstance(frames, list | tuple) or {len(_shape(frame)) for frame in frames} != {2}:
        raise ValueError("frames must be a list with the matrix or operator of each frame")
    if options.get("constraints") is not None:
        raise ValueError("constraints may couple the frames: give them to solve, with all frames")
    rows, columns = (list(sizes) for sizes in zip(*map(_shape, frames), strict=True))
    given = {"b": b} | {name: options.pop(name, None) for name in _PER_FRAME}
    pieces = {
        name: _pieces(value, name, rows if name in ("b", "weights") else columns)
        for name, value in given.items()
        if value is not None
    }
    if (bounds := options.pop("bounds", None)) is not None:
        box = read_bounds(bounds, sum(columns))
        for side in (side for side in sides_of(bounds) if np.ndim(side) > 2):
            check_unknowns(frames[0], L, {"each frame's bound": side[0]})
        lower, upper = (
            _pieces(np.resize(side, sum(columns)), "bounds", columns)
            for side in (box.lower, box.upper)
        )
        pieces["bounds"] = list(np.array(pair) for pair in zip(lower, upper, strict=True))
    callback, results, errors = options.pop("callback", None), list[Result](), list[list[float]]()
    truths = [
        checks.flat(x, "x_true", n, f"its frame has {n}")
        for x, n in zip(pieces.pop("x_true", []), columns, strict=False)
    ]
    size = math.hypot(*(_norm(checks.finite(x, "x_true")) for x in truths))
    if truths and not size:
        raise ValueError("x_true is zero, so the relative error is undefined")

    def watch(state: State) -> Any:
        """The error is taken here, since that of an empty frame alone cannot be relative."""
        if truths:
            errors[-1].append(_norm(state.x - truths[len(results)]))
        return callback and callback(state)

    with collecting(len(frames), Result) as reached:
        for t, frame in enumerate(frames):
            errors.append([])
            own: dict[str, Any] = {name: values[t] for name, values in pieces.items()} | options
            reached[t] = solve(frame, L=L, lam=lam, callback=watch, **own)
            results.append(reached[t])
    iterations = max(result.iterations for result in results)

    def padded(arrays: list[Any]) -> Array:
        return np.array([np.pad(a, (0, iterations + 1 - len(a)), "edge") for a in arrays])

    def series(name: str) -> Array:
        return padded([getattr(result.history, name) for result in results])

    rre = np.linalg.norm(padded(errors), axis=0) / size if truths else None
    history = History(
        objective=series("objective").sum(0),
        residual_norm=np.linalg.norm(series("residual_norm"), axis=0),
        relative_change=series("relative_change").max(0),
        gradient_norm=np.linalg.norm(series("gradient_norm"), axis=0),
        lam=np.full(iterations + 1, lam),
        rre=rre,
    )
    timings: Counter[str] = Counter()
    for result in results:
        timings.update(result.timings)
    return replace(
        next((result for result in results if not result.converged), results[0]),
        x=np.concatenate([result.x for result in results]),
        objective=sum(result.objective for result in results),
        iterations=iterations,
        history=history,
        timings=dict(timings),
        basis=None,
        error=max(result.error for result in results),
        proven=all(result.proven for result in results),
    )
