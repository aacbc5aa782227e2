"""What runs, and why."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

MAXITER = 10_000  # The default, for methods in bounded memory.
SMALL = 1024  # Up to this many unknowns, long vectors cost less than the Python around them.
_TOPICS = ("method", "preconditioner", "products", "rule")
NO_SKETCH = " and no sketch"


class Algorithm(Enum):
    """The loops of `_methods`."""

    GKS = "GKS, the paper's Algorithm 1"
    SGKS = "sGKS, the paper's Algorithm 2"
    CG = "conjugate gradients (CG)"
    HYBRID = "hybrid LSQR"
    PATH = "GKS in one basis for every λ"
    MMGKS = "MM-GKS"
    NCG = "nonlinear conjugate gradients (CG)"


class Choice(NamedTuple):
    """One decision, in words."""

    name: str
    why: str

    def __str__(self) -> str:
        return f"{self.name}, because {self.why}"


@dataclass(frozen=True, repr=False)
class Plan:
    """How a problem is solved. Print it. Each `Choice` is the one that the run started with."""

    algorithm: Algorithm
    columns: int  # The most that the basis holds.
    maxiter: int
    one_pass: bool  # Whether AᵀA times the basis is stored, which saves a pass over A.
    sketch_sizes: tuple[int, ...]
    method: Choice
    preconditioner: Choice
    products: Choice
    rule: Choice = Choice("none", "λ was given")  # noqa: RUF009
    changes: tuple[tuple[int, str, Choice], ...] = ()  # The iteration, the topic and the choice.

    def as_run(self, seen: dict[tuple[str, Choice], int]) -> "Plan":
        """The plan with what a run did. `seen` has the first iteration of each topic and choice."""
        first: dict[str, Choice] = {}
        events = [(iteration, *event) for event, iteration in seen.items()]
        changes = tuple(e for e in events if first.setdefault(e[1], e[2]).name != e[2].name)
        if any("a sketch of" in choice.name for _, choice in seen):  # Of A, and not of the basis.
            first["method"] = self.method._replace(name=self.method.name.removesuffix(NO_SKETCH))
        return replace(self, changes=changes, **first)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        lines = [f"{topic}: {getattr(self, topic)}." for topic in _TOPICS]
        lines += [f"{topic}, from iteration {k}: {choice}." for k, topic, choice in self.changes]
        return "\n".join(lines)
