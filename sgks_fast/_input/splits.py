"""How a problem is shared among the processes of a team."""

from typing import Any
from zlib import crc32

import numpy as np

from .. import _checks as checks
from .._linalg.space import SharedSpace, Space
from .._operators import Gradient, Identity, Operator
from .._operators.shared import Blocks, Rows, SlabGradient
from .._runtime.team import Team
from .._types import Array


class Split:
    """Not at all: one process has the whole problem."""

    shared = False
    whole_x = True  # Whether each process has all of x.

    def __init__(self, team: Team) -> None:
        self.team = team

    def agree(self, **values: Any) -> None:
        """Refuse arguments that differ between the processes."""
        first, *others = self.team.gather(values)
        for rank, theirs in enumerate(others, 1):
            for name in first:
                if theirs[name] != first[name]:
                    raise ValueError(
                        f"{name} must be the same on all ranks, but it is {first[name]} on rank 0 "
                        f"and {theirs[name]} on rank {rank}"
                    )

    def refuse(self, feature: str) -> None:
        """Called for a feature that needs the whole problem in one process."""

    def needs_all_of_x(self, feature: str) -> None:
        if not self.whole_x:
            raise ValueError(f"{feature} cannot be used with split='slabs': use split='rows'")

    def check_vectors(self, vectors: dict[str, Array | None]) -> None:
        """Of those that are as long as x."""

    def check_constraints(self, digest: Any) -> None:
        """`digest` stands for their numbers, and is None without any."""
        self.agree(**{"the digest of constraints": digest})

    def share(
        self, A: Operator, fast: Operator, L: Operator
    ) -> tuple[Operator, Operator, Operator]:
        """The whole A, its faster form and L, from this process's parts."""
        return A, fast, L

    def padded(self, L: Gradient, bound: Operator) -> Operator:
        """The whole L, of which `bound` is the plain form, with a row for every pixel and axis."""
        return L._bind(padded=True)

    def block(self, operator: Operator) -> Operator:
        """The part of an operator that acts on the x here, and on no other."""
        return operator


class ByRows(Split):
    """Each process has some rows of A and b, and all of x and L."""

    shared = True

    def refuse(self, feature: str) -> None:
        raise ValueError(f"{feature} cannot be used with comm")

    def check_vectors(self, vectors: dict[str, Array | None]) -> None:
        prints = {
            f"the checksum of {name}": v is not None and crc32(np.ascontiguousarray(v).data)
            for name, v in vectors.items()
        }
        self.agree(**prints)

    def share(
        self, A: Operator, fast: Operator, L: Operator
    ) -> tuple[Operator, Operator, Operator]:
        self.agree(**{"the number of columns of A": A.shape[1], "the shape of L": L.shape})
        self.check_vectors({"L": L @ L.domain.random(np.random.default_rng(0))})
        spaces = Space(A.shape[1]), SharedSpace(A.shape[0], self.team)
        return Rows(A, *spaces), Rows(fast, *spaces), L


class BySlabs(ByRows):
    """Each process has a diagonal block of A, and the x that belongs to it."""

    whole_x = False

    def check_constraints(self, digest: Any) -> None:
        if self.team.sum(digest is not None):
            self.needs_all_of_x("constraints")

    def check_vectors(self, vectors: dict[str, Array | None]) -> None:
        self.agree(**{f"whether {name} is given": v is not None for name, v in vectors.items()})

    def share(
        self, A: Operator, fast: Operator, L: Operator
    ) -> tuple[Operator, Operator, Operator]:
        known, team = L.differences, self.team
        if known is None or known.order > 1:
            raise ValueError("with split='slabs', L must be None or a Gradient of order 1")
        self.agree(**{"the order of L": known.order, "the weights of L": known.weights})
        self.agree(**{"the shape of a slice": known.grid[1:]})
        slabs = team.gather((known.grid[0], A.slices == known.grid[0] and A.shape[0] > 0))
        whole = known._replace(grid=(sum(count for count, _ in slabs), *known.grid[1:]))
        domain, range = SharedSpace(A.shape[1], team), SharedSpace(A.shape[0], team)
        A, fast = Blocks(A, domain, range), Blocks(fast, domain, range)
        A.slices = whole.grid[0] if all(sliced for _, sliced in slabs) else 1
        if isinstance(L, Identity):
            L = Blocks(L, domain, domain)
            L.differences = whole
            return A, fast, L
        return A, fast, SlabGradient(L, whole, domain, padded=False)

    def padded(self, L: Gradient, bound: Operator) -> Operator:
        whole: Any = bound.differences
        domain = SharedSpace(bound.domain.size, self.team)
        return SlabGradient(L._bind(padded=True), whole, domain, padded=True)

    def block(self, operator: Operator) -> Operator:
        return operator.local


def choose_split(name: Any, team: Team, shared: bool) -> Split:
    kinds = {"rows": ByRows, "slabs": BySlabs}
    kind = kinds[checks.choice(name, "split", kinds)]
    return kind(team) if shared else Split(team)
