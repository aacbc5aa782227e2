"""Refuses arrays whose axes are in another order than an operator states."""

from typing import Any

from .._operators.convert import is_list, stated_shapes


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple):
        return (len(value), *_shape(value[0])) if value else (0,)
    return () if hasattr(value, "matvec") else tuple(getattr(value, "shape", ()))


def _is_transposed(shape: tuple[int, ...], expected: tuple[int, ...]) -> bool:
    given, stated = ([n for n in each if n > 1] for each in (shape, expected))
    return given != stated and sorted(given) == sorted(stated)


def _check(shape: tuple[int, ...], expected: tuple[int, ...] | None, name: str, whose: str) -> None:
    if expected and _is_transposed(shape, expected):
        raise ValueError(
            f"{name} has shape {shape}, but {whose} has shape {expected}: transpose it, or flatten "
            "it if its entries are in the right order"
        )


def check_data(A: Any, **data: Any) -> None:
    """Of the caller's own arguments."""
    for name, value in data.items():
        listed = is_list(A) and isinstance(value, list | tuple) and len(value) == len(A)
        for block, item in zip(A, value, strict=True) if listed else [(A, value)]:
            if len(shape := _shape(item)) > 1:
                _check(shape, stated_shapes(block)[1], name, "the data of A")


def check_unknowns(A: Any, L: Any, unknowns: dict[str, Any]) -> None:
    """The same for arrays like x. The operators must agree with each other too."""
    named = [("A", B) for B in (A if is_list(A) else [A])]
    named += [("L", B) for B in (L if is_list(L) else [L])]
    grids = [(name, grid) for name, B in named if len(grid := stated_shapes(B)[0] or ()) > 1]
    for name, grid in grids[1:]:
        if _is_transposed(grid, grids[0][1]):
            raise ValueError(
                f"{name} is on a grid of shape {grid}, but {grids[0][0]} on its transpose, "
                f"{grids[0][1]}: give both the same"
            )
    for name, value in unknowns.items() if grids else ():
        _check(_shape(value), tuple(grids[0][1]), name, "x")
