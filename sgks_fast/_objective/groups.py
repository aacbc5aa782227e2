"""The group Lasso."""

from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np

from .._linalg.space import Space
from .._operators.composed import reordered
from .given import Penalty
from .kinks import Norms
from .objective import Objective
from .power import TYPICAL
from .smoothing import penalty_eps
from .term import Sum, Term


@dataclass(frozen=True, eq=False)
class Groups(Penalty):
    """The penalty 2·Σ‖(Lx)[labels == g]‖ over the groups g, which sets whole groups to zero.

    `labels` has an integer for each row of L.

    Examples:
        >>> from sgks_fast import solve
        >>> solve(np.eye(3), [3.0, 4.0, 0.5], lam=1, penalty=Groups([0, 0, 1])).x.round(4)
        array([2.4, 3.2, 0. ])
    """

    labels: Any

    def __post_init__(self) -> None:
        labels = np.ravel(self.labels)
        whole = labels.dtype.kind == "f" and np.isfinite(labels).all() and not (labels % 1).any()
        if not (whole or labels.dtype.kind in "biu"):
            raise ValueError("the labels of Groups must be integers")
        object.__setattr__(self, "labels", labels.astype(np.int64))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and np.array_equal(self.labels, other.labels)

    def __hash__(self) -> int:
        return crc32(self.labels)

    def __repr__(self) -> str:
        return f"Groups({self.labels.size} labels with the checksum {hash(self):08x})"

    def _as_penalty(self, problem: Objective, L: Any) -> tuple[Objective, Any]:
        """Groups of sizes within a factor of two share a term, and are padded to one size."""
        problem.split.needs_all_of_x("Groups")
        parts, count = 1 + problem.L.is_complex, problem.L.shape[0]
        if self.labels.size * parts != count:
            raise ValueError(
                f"Groups has {self.labels.size} labels, but L has {count // parts} rows"
            )
        order = np.argsort(labels := np.tile(self.labels, parts), kind="stable")
        _, starts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
        classes, typical, tables = np.ceil(np.log2(sizes)), TYPICAL * penalty_eps(problem), []
        for some in (classes == each for each in np.unique(classes)):
            member = np.arange(sizes[some].max())[:, None]
            rows = order.take(starts[some] + member, mode="clip")
            tables.append(np.where(member < sizes[some], rows, -1))
        if not tables:
            return problem, self
        sorted_L = reordered(problem.L, np.concatenate([table.ravel() for table in tables]))
        terms: list[Term] = [Norms(Space(table.size), len(table), typical) for table in tables]
        return replace(problem, L=sorted_L, penalty=Sum(sorted_L.range, terms)), self
