"""A penalty for each block of L."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._linalg.space import Space
from .._operators import Identity, Stack, as_operator
from .._operators.convert import is_list
from .._types import Array
from .given import Penalty
from .objective import Objective
from .term import Square, Term, joined_roots


@dataclass(frozen=True)
class Several(Penalty):
    """What a list of penalties stands for. None is a square."""

    penalties: list[Penalty | None]

    def _as_penalty(self, problem: Objective, L: Any) -> tuple[Objective, Any]:
        blocks = list(L) if is_list(L) else [L]
        if len(blocks) != len(self.penalties):
            raise ValueError(
                f"penalty has {len(self.penalties)} entries and L has {len(blocks)}: give L as a "
                "list with one operator for each penalty"
            )
        parts, filled = [], []
        for i, (block, penalty) in enumerate(zip(blocks, self.penalties, strict=True)):
            part = problem
            if len(blocks) > 1:
                given = (
                    Identity(problem.space.size // (1 + problem.is_complex))
                    if block is None
                    else block
                )
                operator = problem.conformed(as_operator(given, f"L[{i}]"))
                part = replace(problem, L=operator, penalty=Square(operator.range))
            part, penalty = penalty._as_penalty(part, block) if penalty else (part, None)
            parts.append(part)
            filled.append(penalty)
        if len(parts) == 1:
            return parts[0], filled
        stack = Stack([part.L for part in parts], interleaved=False)
        terms = [part.penalty for part in parts]
        return replace(problem, L=stack, penalty=Sum(stack.range, terms)), filled


class Sum(Term):
    """Terms of consecutive stretches of t."""

    def __init__(self, space: Space, terms: list[Term]) -> None:
        terms = [piece for term in terms for piece, _ in term.pieces]
        ends = pairwise([0, *accumulate(term.space.size for term in terms)])
        self.space = space
        self._parts = list(zip(terms, (slice(*each) for each in ends), strict=True))
        self.quadratic = all(term.quadratic for term in terms)
        self.convex = all(term.convex for term in terms)
        self.members = max(term.members for term in terms)
        self.kinked = any(term.kinked for term in terms)
        self.typical_weight = max(term.typical_weight for term in terms)
        self.least, self.offset = sum(t.least for t in terms), sum(t.offset for t in terms)

    @property
    def largest_weight(self) -> float:  # type: ignore[override]
        return max(term.largest_weight for term, _ in self._parts)

    @property
    def excess(self) -> float:  # type: ignore[override]
        return sum(term.excess for term, _ in self._parts)

    @property
    def pieces(self) -> list[tuple[Term, slice]]:
        return self._parts

    def own(self, like: Term | None = None) -> Term:
        pairs = zip(self._parts, (like or self).pieces, strict=True)
        return Sum(self.space, [term.own(other) for (term, _), (other, _) in pairs])

    def slope(self, t: Array, out: Array) -> float:
        return sum(term.slope(t[rows], out[rows]) for term, rows in self._parts)

    def along(self, t: Array, step: float, p: Array) -> Array:
        return np.asarray(sum(term.along(t[rows], step, p[rows]) for term, rows in self._parts))

    def mean_weight(self, t: Array, slope: Array) -> float:
        means = [term.mean_weight(t[rows], slope[rows]) for term, rows in self._parts]
        return float(np.average(means, weights=[1 + term.space.size for term, _ in self._parts]))

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        pieces = (
            (term, t[rows], np.ascontiguousarray(columns[:, rows])) for term, rows in self._parts
        )
        return np.asarray(sum(term.model(own, images, y) for term, own, images in pieces))

    def weights(self, t: Array) -> Array:
        return np.concatenate([term.weights(t[rows]) for term, rows in self._parts])

    def curvatures(self, t: Array) -> Array:
        return np.concatenate([term.curvatures(t[rows]) for term, rows in self._parts])

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        parts = self._parts
        roots = [
            term.hessian_root(t[rows], None if dual is None else dual[rows]) for term, rows in parts
        ]
        return joined_roots(roots)

    def next_dual(self, t: Array, change: Array, dual: Array) -> Array:
        parts = self._parts
        return np.concatenate([term.next_dual(t[at], change[at], dual[at]) for term, at in parts])
