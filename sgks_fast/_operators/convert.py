"""Turns what the caller passed into an `Operator`."""

from typing import Any

import numpy as np

from .base import Complexified, Operator, Stack
from .external import External
from .matrices import from_matrix, require_vectors
from .native import Native


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 0 and isinstance(value[0], list | tuple | np.ndarray)
    return hasattr(value, "matvec") or len(getattr(value, "shape", ())) == 2


def is_list(value: Any) -> bool:
    """Whether it is a list of operators, and not a matrix as nested lists."""
    return isinstance(value, list | tuple) and any(
        each is None or _is_matrix(each) for each in value
    )


def stated_shapes(value: Any) -> tuple[Any, Any]:
    """Those of x and of Ax, where one of our operators or PyLops's states them; or else None."""
    if isinstance(value, Native):
        return value._shapes()
    shapes = (getattr(value, name, None) for name in ("dims", "dimsd"))
    x, data = (
        shape if isinstance(shape, tuple) and hasattr(value, "matvec") else None for shape in shapes
    )
    return x, data


def complexified(operator: Operator) -> Operator:
    """The operator, acting on complex vectors."""
    return operator if operator.is_complex else Complexified(operator)


def as_operator(value: Any, name: str, *, adjoint: bool = True, light: bool = False) -> Operator:
    """A checked operator from a matrix, an operator, or a list of them to be stacked.

    If `light`, sparse matrices and differences need no kernel.
    """
    if isinstance(value, Operator):
        return value
    if isinstance(value, Native):
        require_vectors(value.shape, name)
        return value._light() if light else value._bind()
    if hasattr(value, "matvec"):
        return External(value, name).verified() if adjoint else External(value, name)
    if not is_list(value):
        return from_matrix(value, name, light)
    options = {"adjoint": adjoint, "light": light}
    blocks = [as_operator(block, f"{name}[{i}]", **options) for i, block in enumerate(value)]
    widths = [block.shape[1] // (1 + block.is_complex) for block in blocks]
    if len(set(widths)) > 1:
        raise ValueError(f"the operators in {name} differ in their numbers of columns: {widths}")
    if any(block.is_complex for block in blocks):
        blocks = [complexified(block) for block in blocks]
    return Stack(blocks) if len(blocks) > 1 else blocks[0]
