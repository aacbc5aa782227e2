"""Octave's text format, in which `save` writes by default."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._runtime import memory
from .._types import Array
from .text import Line

_KEY = re.compile(r"[#%] *([a-z_]+): *(.*)")
_NUMERIC = re.compile(
    r"(float |u?int\d+ )?(sparse )?(complex |bool )?(diagonal |permutation )?(matrix|scalar)|bool"
)


class _Variable(NamedTuple):
    keys: dict[str, str]  # From its lines like "# rows: 3".
    lines: list[str]
    line: int


def recognises(lines: list[Line]) -> bool:
    keys = [key and key[1] for key in (_KEY.match(line) for _, line in lines[:20])]
    return ("name", "type") in pairwise(keys)


def _variables(lines: list[Line]) -> Iterator[_Variable]:
    """All of them, with the members of structs and cells after their owners."""
    variable = _Variable({}, [], 0)
    for at, line in lines:
        if line[0] not in "#%":
            variable.lines.append(line)
        elif key := _KEY.match(line):
            if key[1] == "name":
                yield variable
                variable = _Variable({}, [], at)
            variable.keys[key[1]] = key[2].strip().removeprefix("global ")
    yield variable


def _shape(variable: _Variable) -> tuple[tuple[int, ...], list[str]]:
    """And the lines after it."""
    keys, lines = variable.keys, variable.lines
    if "ndims" in keys:
        return tuple(map(int, lines[0].split())), lines[1:]
    return (
        int(keys.get("rows", keys.get("size", 1))),
        int(keys.get("columns", keys.get("size", 1))),
    ), lines


def _numbers(lines: list[str], count: int) -> Array:
    plain = (re.sub(r"[(,)]", " ", re.sub(r"\bNA\b", "nan", line)) for line in lines)
    values = np.loadtxt(plain, ndmin=1, comments=None).ravel() if lines else np.empty(0)
    if values.size != count:
        raise ValueError(f"it declares {count:,} numbers, but {values.size:,} follow")
    return values


def _array(variable: _Variable) -> Any:
    kind, (shape, lines) = variable.keys.get("type", ""), _shape(variable)
    if kind in ("range", "double_range"):
        base, limit, step = _numbers(lines, 3)
        count = max(math.floor((limit - base) / step * (1 + 1e-15)) + 1, 0)
        memory.require(8 * count, "this range", "check the file")
        return base + step * np.arange(count)[None]
    if not _NUMERIC.fullmatch(kind):
        raise ValueError(f"it is a {kind}, not numbers")
    places, parts = 2 * ("sparse" in kind), 1 + ("complex" in kind)
    thin = "diagonal" in kind or "permutation" in kind
    count = int(variable.keys["nnz"]) if places else min(shape) if thin else math.prod(shape)
    entries = _numbers(lines, count * (places + parts)).reshape(count, places + parts)
    values = entries[:, -1] if parts == 1 else entries[:, -2] + 1j * entries[:, -1]
    if places:
        return sp.coo_array((values, entries[:, :2].T.astype(np.int64) - 1), shape)
    if "permutation" in kind:
        order = -1 if variable.keys.get("orient") == "r" else 1
        return sp.coo_array(
            (np.ones(count), (values.astype(int) - 1, np.arange(count))[::order]), shape
        )
    if thin:
        return sp.diags_array(values, shape=shape)
    return values.reshape(shape, order="F" if "ndims" in variable.keys else "C")


def _load(variable: _Variable) -> Any:
    try:
        return _array(variable)
    except ValueError as error:
        raise ValueError(f"line {variable.line}, {variable.keys['name']}: {error}") from None


def _take(variable: _Variable, rest: Iterator[_Variable]) -> Callable[[], Any]:
    """A function that loads the variable. Its members are taken from `rest`."""
    kind = variable.keys.get("type", "")
    count = math.prod(_shape(variable)[0]) if kind == "cell" else 0
    count = int(variable.keys["length"]) if kind.endswith(("struct", "class")) else count
    members = {
        each.keys["name"]: _take(each, rest) for _, each in zip(range(count), rest, strict=False)
    }
    return members.copy if kind == "scalar struct" else partial(_load, variable)


def load(lines: list[Line]) -> dict[str, Callable[[], Any]]:
    """A function that loads each variable, by name. A struct gives the same of its fields."""
    variables = _variables(lines)
    next(variables)  # What precedes the first.
    return {variable.keys["name"]: _take(variable, variables) for variable in variables}
