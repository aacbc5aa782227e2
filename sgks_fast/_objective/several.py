"""A penalty for each block of L."""

from dataclasses import dataclass, replace
from typing import Any

from .._operators import Identity, Stack, as_operator
from .._operators.convert import is_list
from .given import Penalty
from .objective import Objective
from .term import Square, Sum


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
