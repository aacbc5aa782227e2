"""Warns of arrays whose axes are in another order than an operator states."""

from typing import Any

from .._operators.convert import is_list, stated_shapes
from .._warn import warn


def _check(value: Any, expected: tuple[int, ...] | None, name: str, whose: str) -> None:
    if not expected or hasattr(value, "matvec"):
        return
    given, stated = (
        [n for n in shape if n > 1] for shape in (getattr(value, "shape", ()), expected)
    )
    if given != stated and sorted(given) == sorted(stated):
        warn(
            f"{name} has shape {value.shape}, but {whose} has shape {tuple(expected)}. It is "
            "read in C order as it is: transpose it if its axes are in another order."
        )


def check_shapes(A: Any, L: Any, data: dict[str, Any], unknowns: dict[str, Any]) -> None:
    """Of the caller's own arguments. Refusing them would break programs that rely on the order."""
    if not is_list(A) and all(getattr(v, "ndim", 0) < 2 for v in (data | unknowns).values()):
        return
    blocks = list(A) if is_list(A) else [A]
    for name, value in data.items():
        listed = is_list(A) and isinstance(value, list | tuple) and len(value) == len(blocks)
        for block, item in zip(blocks, value, strict=True) if listed else [(A, value)]:
            _check(item, stated_shapes(block)[1], name, "the data of A")
    grids = (stated_shapes(each)[0] for each in (*blocks, *(L if is_list(L) else [L])))
    grid = next((each for each in grids if each and len(each) > 1), None)
    for name, value in unknowns.items():
        _check(value, grid, name, "x")
