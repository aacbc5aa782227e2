"""Random maps S that shorten a vector and nearly keep its length."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.sketches._sketch import srht_apply

from .._runtime import memory, threads
from .._runtime.clock import timed
from .._types import Array
from .space import Space

Apply = Callable[[Array, Array], None]


class Sketch(NamedTuple):
    """A map from `domain` to `size` numbers. `apply(x, out)` sketches this process's entries."""

    domain: Space
    size: int
    apply: Apply
    exact: bool = False  # Whether it keeps the vector whole.

    @timed("sketch")
    def __call__(self, x: Array) -> Array:
        out = np.empty(self.size)
        self.apply(x, out)
        return np.asarray(self.domain.sum(out))


def _signs(length: int, rng: np.random.Generator) -> Array:
    bits = np.unpackbits(rng.integers(0, 256, -(-length // 8), np.uint8), count=length)
    return 1 - 2 * bits.view(np.int8)


def _srtt(size: int, length: int, rng: np.random.Generator) -> Apply:
    rows = np.sort(rng.choice(kernels.srtt_length(length, size), size, replace=False))
    plan = kernels.srtt_plan(_signs(length, rng), rows, threads.count(4 * length))
    return lambda x, out: threads.run(kernels.srtt_apply, 4 * length, x, out, plan)


def _sparse(size: int, length: int, rng: np.random.Generator) -> Apply:
    codes = rng.integers(0, 2 * size, length, np.uint16 if size <= 2**15 else np.uint32)
    return lambda x, out: threads.run(kernels.sparse_sketch, 2 * length, codes, x, out)


def _srht(size: int, length: int, rng: np.random.Generator) -> Apply:
    rows = rng.choice(1 << (length - 1).bit_length(), size, replace=False)
    signs = _signs(length, rng)
    return lambda x, out: threads.run(srht_apply, 4 * length, signs, rows, x, out)


def _gaussian(size: int, length: int, rng: np.random.Generator) -> Apply:
    memory.require(
        4 * size * length, "a Gaussian sketch", "lower sketch_size, or use sketch='srtt'"
    )
    matrix = rng.standard_normal((size, length), np.float32)
    matrix /= np.float32(np.sqrt(size))
    return lambda x, out: threads.run(kernels.basis_rmatvec, matrix.size, matrix, x, out)


KINDS = {"srtt": _srtt, "sparse": _sparse, "srht": _srht, "gaussian": _gaussian}
