"""λ for a cone, from the few rows beside the source's. Those are fans, and cost next to nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ._slab import Model, Solved

ROWS = 4  # The slices on which λ is chosen: enough for the penalty between them to count.
# Those rows stand for all if they have this share of the mean detail. λ goes with one over the
# detail, so it is scaled to that mean, but by no more than the second factor.
_LEAST, _MOST = 0.5, 4.0
# The automatic rule suits the data. With as many views as cells, it keeps noise that the picture is
# better without: on fans of four objects at three doses, this factor lowers the error by about 8%.
_FOR_THE_PICTURE = 2.4


def _detail(row: Array) -> float:
    """The mean square of a slope that is taken over several cells, so that noise counts less."""
    pairs = row[:, 1:] + row[:, :-1]
    slopes = (pairs[:, 2:] - pairs[:, :-2]).ravel()
    return float(np.mean(np.nan_to_num(slopes) ** 2)) if slopes.size else 0.0


def from_fans(model: Model, data: Array, options: dict[str, Any]) -> tuple[Solved, float] | None:
    """Their solve, and λ for the whole. None if they are missing, or hold too little."""
    count, details = min(ROWS, len(data)), np.array([_detail(row) for row in data])
    first = round((len(data) - count) / 2 + model.geometry.middle) if count > 1 else 0
    rows = slice(first, first + count)
    if not 0 <= first <= len(data) - count or details[rows].mean() <= _LEAST * details.mean():
        return None
    solved = replace(model, geometry=replace(model.geometry, fans=True)).solve(
        data[rows], **options
    )
    factor = min(details[rows].mean() / details.mean(), _MOST)
    plenty = model.geometry.angles.size >= model.geometry.cells
    if plenty and options["lam"] == "auto" and not options["penalty"]:
        factor *= _FOR_THE_PICTURE
    return solved, solved.result.lam * float(factor)
