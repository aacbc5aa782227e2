"""The space that a long vector lives in."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sgks_kernels.dense import _vector

from .._runtime.short import for_size
from .._runtime.team import Team
from .._types import Array

EPS = 2.0**-52
_SAMPLE = 4096


@lru_cache(maxsize=16)
def _places(length: int) -> Array:
    if length <= _SAMPLE:
        return np.arange(length)
    return np.random.default_rng(0).integers(length, size=_SAMPLE)


class Space:
    """Real vectors, of which this process holds `size` entries.

    Every sum over such a vector ends in `sum`.
    """

    offset = 0  # Of this process's first entry in the whole vector.

    def __init__(self, size: int) -> None:
        self.size, self.function = size, for_size(size)
        self._dot, self._combine = self.function(_vector.dot), self.function(_vector.combine)

    def sum(self, partial: Any) -> Any:
        """The total of a number or small array that was summed over this process's entries."""
        return partial

    @property
    def dimension(self) -> int:
        return int(self.sum(self.size))

    def empty(self) -> Array:
        return np.empty(self.size)

    def any(self, v: Array) -> bool:
        """Whether v is not zero, even if its squares underflow."""
        return bool(self.sum(int(v.any())))

    def sample(self, v: Array) -> Array:
        """Some entries of v, from the same places for every v: enough for a quantile."""
        return np.asarray(v[_places(self.size)])

    def extremes(self, v: Array) -> tuple[float, float]:
        """The least and the largest entry."""
        return v.min(), v.max()

    def random(self, rng: np.random.Generator) -> Array:
        """Entries with mean 0 and variance 1, the same however the vector is shared."""
        bits = np.random.PCG64(rng.integers(2**63)).advance(self.offset)
        return np.random.Generator(bits).uniform(-(3**0.5), 3**0.5, self.size)

    def own(self, rng: np.random.Generator) -> np.random.Generator:
        """A generator for this process's entries, independent of those for the others."""
        return rng

    def stack(self, rows: Array) -> Array:
        """The small matrices that were made from each process's entries, on top of each other."""
        return rows

    def total(self, kernel: Any, *arguments: Any) -> float:
        """Run a kernel over vectors of this space, and add up the number that it returns."""
        return float(self.sum(self.function(kernel)(*arguments)))

    def sums(self, kernel: Any, count: int, *arguments: Any) -> list[float]:
        """The same for one that writes that many numbers into its last argument."""
        self.function(kernel)(*arguments, out := np.empty(count))
        return self.sum(out).tolist()

    def dot(self, u: Array, v: Array) -> float:
        """u · v."""
        return float(self.sum(self._dot(u, v)))

    def norm(self, v: Array) -> float:
        """‖v‖."""
        return math.sqrt(self.dot(v, v))

    def combine(self, a: float, u: Array, b: float, v: Array, out: Array) -> float:
        """out = a·u + b·v, where out may be u. Returns ‖out‖."""
        return math.sqrt(self.sum(self._combine(float(a), u, float(b), v, out)))

    def scale(self, a: float, u: Array, out: Array) -> None:
        """out = a·u, where out may be u."""
        self._combine(float(a), u, 0.0, u, out)


class SharedSpace(Space):
    """Vectors of which each process of a team holds one stretch, in their order."""

    def __init__(self, size: int, team: Team) -> None:
        super().__init__(size)
        self.team, sizes = team, team.gather(size)
        self.offset, self._dimension = sum(sizes[: team.rank]), sum(sizes)

    def sum(self, partial: Any) -> Any:
        return self.team.sum(partial)

    @property
    def dimension(self) -> int:
        return int(self._dimension)

    def sample(self, v: Array) -> Array:
        places = _places(self._dimension) - self.offset
        mine, sample = (places >= 0) & (places < self.size), np.zeros(places.size)
        sample[mine] = v[places[mine]]
        return np.asarray(self.sum(sample))

    def extremes(self, v: Array) -> tuple[float, float]:
        return super().extremes(np.array(self.team.gather(super().extremes(v))))

    def own(self, rng: np.random.Generator) -> np.random.Generator:
        return np.random.default_rng([int(rng.integers(2**63)), self.team.rank])

    def stack(self, rows: Array) -> Array:
        return np.vstack(self.team.gather(rows))
