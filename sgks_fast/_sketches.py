"""Random maps S that shorten a vector and nearly keep its length."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import sgks_kernels as kernels
from sgks_kernels._sketch import srht_apply

from . import _memory, _threads
from ._operators import as_operator
from ._types import Array

Apply = Callable[[Array, Array], None]


class Sketch(NamedTuple):
    """`apply(x, out)` sets out = Sx."""

    size: int
    apply: Apply
    exact: bool = False

    def __call__(self, x: Array) -> Array:
        out = np.empty(self.size)
        self.apply(x, out)
        return out


def _signs(length: int, rng: np.random.Generator) -> Array:
    bits = np.unpackbits(rng.integers(0, 256, -(-length // 8), np.uint8), count=length)
    return 1 - 2 * bits.view(np.int8)


def _srtt(size: int, length: int, rng: np.random.Generator) -> Apply:
    rows = np.sort(rng.choice(kernels.srtt_length(length, size), size, replace=False))
    plan = kernels.srtt_plan(_signs(length, rng), rows, _threads.count(4 * length))
    return lambda x, out: _threads.run(kernels.srtt_apply, 4 * length, x, out, plan)


def _sparse(size: int, length: int, rng: np.random.Generator) -> Apply:
    codes = rng.integers(0, 2 * size, length, np.uint16 if size <= 2**15 else np.uint32)
    return lambda x, out: _threads.run(kernels.sparse_sketch, 2 * length, codes, x, out)


def _srht(size: int, length: int, rng: np.random.Generator) -> Apply:
    rows = rng.choice(1 << (length - 1).bit_length(), size, replace=False)
    signs = _signs(length, rng)
    return lambda x, out: _threads.run(srht_apply, 4 * length, signs, rows, x, out)


def _gaussian(size: int, length: int, rng: np.random.Generator) -> Apply:
    _memory.require(
        4 * size * length, "a Gaussian sketch", "lower sketch_size, or use sketch='srtt'"
    )
    matrix = rng.standard_normal((size, length), np.float32)
    matrix /= np.float32(np.sqrt(size))
    return lambda x, out: _threads.run(kernels.basis_rmatvec, matrix.size, matrix, x, out)


KINDS = {"srtt": _srtt, "sparse": _sparse, "srht": _srht, "gaussian": _gaussian}


def _given(matrix: Any, length: int) -> Sketch:
    operator = as_operator(matrix, "sketch", adjoint=False)
    if operator.is_complex or operator.shape[1] != length or operator.shape[0] == 0:
        raise ValueError(
            f"sketch must be real, with {length} columns, but its shape is {operator.shape}: give "
            "a pair with one matrix for each block, or a function (size, length, rng) -> matrix"
        )
    return Sketch(operator.shape[0], operator.matvec)


def _draw(kind: Any, size: int, length: int, rng: np.random.Generator) -> Sketch:
    if not (isinstance(kind, str) or callable(kind)) or hasattr(kind, "matvec"):
        return _given(kind, length)
    if size >= length:  # Nothing to gain: keep the vector whole.
        return Sketch(length, lambda x, out: np.copyto(out, x), exact=True)
    if isinstance(kind, str):
        return Sketch(size, KINDS[kind](size, length, rng))
    return _given(kind(size, length, rng), length)


def draw_pair(
    kind: Any, sizes: tuple[int, int], lengths: tuple[int, int], rng: np.random.Generator
) -> tuple[Sketch, Sketch]:
    """Two independent sketches, from a name, a function, a matrix, or a pair of those."""
    first, second = kind if isinstance(kind, tuple) else (kind, kind)
    return _draw(first, sizes[0], lengths[0], rng), _draw(second, sizes[1], lengths[1], rng)
