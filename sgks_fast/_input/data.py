"""b and its weights, as one data set or as a list of them."""

import math
from hashlib import sha256
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._operators import BlockDiagonal, Identity, Operator, as_operator
from .._types import Array


class Data(NamedTuple):
    b: Array  # Times the weights, but not yet times W.
    weights: Array | None
    W: Operator | None  # What mixes the rows, after the weights have scaled them.
    key: Any  # Tells one W from another.


def _is_listed(value: Any, rows: list[int]) -> bool:
    """Whether it has an item for each block of A, and is not m values in a shape of its own."""
    if not (rows and isinstance(value, list | tuple) and len(value) == len(rows)):
        return False
    shapes = {None if item is None or hasattr(item, "matvec") else np.shape(item) for item in value}
    if len(shapes) > 1 or (shape := shapes.pop()) is None:
        return True
    return math.prod(shape) * len(rows) != sum(rows) or len(set(rows)) == 1


def _mixes(weight: Any, m: int) -> bool:
    """Whether it is a matrix. m values in any shape are a vector."""
    nested = isinstance(weight, list | tuple) and len(weight) and np.ndim(weight[0]) == 1
    shape = (len(weight), len(weight[0])) if nested else tuple(getattr(weight, "shape", ()))
    return hasattr(weight, "matvec") or (len(shape) == 2 and shape[0] > 1 and shape[1] == m > 1)


def _vector(value: Any, name: str, m: int, axes: tuple[int, ...] | None) -> tuple[Array, Any]:
    """The entries, and which of them are missing."""
    array, missing = checks.with_gaps(value, name)
    if axes:
        checks.order(array.shape, axes, name)
    rows = f"A{name[name.index('[') :] if '[' in name else ''} has {m} rows"
    return checks.flat(array, name, m, rows), np.full(array.shape, missing).ravel()


def _matrix(weight: Any, name: str, m: int) -> tuple[Operator, Any]:
    W = as_operator(weight, name)
    if W.shape[1] != m * (1 + W.is_complex) or not W.shape[0]:
        raise ValueError(f"{name} must have {m} columns and some rows, to multiply the residual")
    if hasattr(weight, "matvec"):
        return W, _Same(weight)
    entries = W.tocsr()
    arrays = (W.toarray(),) if entries is None else (entries.data, entries.indices, entries.indptr)
    return W, [sha256(np.ascontiguousarray(array).data).digest() for array in arrays]


class _Same(NamedTuple):
    """Equal only for the very same object."""

    thing: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.thing is self.thing

    def __ne__(self, other: object) -> bool:
        return not self == other


def _one(b: Any, weight: Any, m: int, axes: tuple[int, ...] | None, label: str) -> Data:
    """A masked measurement is dropped, and a dropped one may be NaN."""
    name, of_weights = f"b{label}", f"weights{label}"
    b, missing = _vector(b, name, m, axes)
    if _mixes(weight, m):
        if missing.any():
            raise ValueError(
                f"{name} has masked entries, which a matrix of weights would mix into the others: "
                "leave them out of A, b and the covariance"
            )
        return Data(checks.finite(b, name), None, *_matrix(weight, of_weights, m))
    if weight is None and not missing.any():
        return Data(checks.finite(b, name), None, None, None)
    if weight is None or (label and np.ndim(weight) == 0):
        weight, axes = np.full(m, 1.0 if weight is None else checks.real(weight, of_weights)), None
    weight, unknown = _vector(weight, of_weights, m, axes)
    weight = checks.finite(np.where(missing | unknown, 0.0, weight), of_weights)
    if np.iscomplexobj(weight) or (weight < 0).any():
        raise ValueError(f"{of_weights} must be real and non-negative")
    b = checks.finite(np.where(weight > 0, b, 0), name)
    return Data(checks.finite(weight * b, "weights * b"), weight, None, None)


def _pieces(value: Any, name: str, rows: list[int]) -> list[Any]:
    """A whole vector, cut to the blocks of A."""
    array, missing = _vector(value, name, sum(rows), None)
    ends = pairwise([0, *accumulate(rows)])
    return [np.ma.array(array[first:end], mask=missing[first:end]) for first, end in ends]


def read_data(b: Any, weights: Any, A: Operator, blocks: list[Operator]) -> Data:
    """`blocks` are those of an A that was given as a list."""
    m, rows = A.shape[0] // (1 + A.is_complex), [B.shape[0] // (1 + B.is_complex) for B in blocks]
    listed_b, listed_weights = _is_listed(b, rows), _is_listed(weights, rows)
    if not (listed_b or listed_weights):
        return _one(b, weights, m, A.data_shape, "")
    whole = not listed_weights
    b = b if listed_b else _pieces(b, "b", rows)
    if whole:  # The weights cover all blocks together.
        pieces = (_vector(v, f"b[{i}]", rows[i], blocks[i].data_shape) for i, v in enumerate(b))
        joined, missing = map(np.concatenate, zip(*pieces, strict=True))
        return _one(np.ma.array(joined, mask=missing), weights, m, None, "")
    sets = [
        _one(b[i], weights[i], size, blocks[i].data_shape, f"[{i}]") for i, size in enumerate(rows)
    ]
    scales = [np.ones(each.b.size) if each.weights is None else each.weights for each in sets]
    scaled, mixed = (any(each[k] is not None for each in sets) for k in (1, 2))
    W = BlockDiagonal([each.W or Identity(each.b.size) for each in sets]) if mixed else None
    vector = np.concatenate([each.b for each in sets])
    return Data(vector, np.concatenate(scales) if scaled else None, W, [each.key for each in sets])
