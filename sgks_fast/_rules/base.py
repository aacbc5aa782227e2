"""What the rules for λ share."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._methods.base import Method, Rule
from .._problem import Tikhonov
from .._vectors import dot

STEP = 3.0  # The factor by which a rule moves λ while it looks for the right decade.
RANGE = 1e12  # How far from its first guess it may go.


def first_guess(problem: Tikhonov, rng: np.random.Generator) -> float:
    """About ‖A‖²/‖L‖² in the Frobenius norm: the λ at which both terms weigh the same."""
    z = rng.standard_normal(problem.A.shape[1])
    fit, rough = (dot(image, image) for image in (problem.A @ z, problem.L @ z))
    return fit / rough if fit and rough else 1.0


def imbalance(method: Method) -> float:
    """The gradient relative to its terms: about the relative change of λ that it could hide."""
    if method.gradient_norm <= 100 * method.noise():
        return 0.0
    pull = method.pull()
    return method.gradient_norm / pull if pull else math.inf


class Scripted(Rule):
    """A rule written as a generator that yields the λ of each iteration, until it is settled."""

    settled = False

    def __init__(self) -> None:
        self._script: Iterator[float] | None = None

    def script(self, method: Any) -> Iterator[float]:
        raise NotImplementedError

    def update(self, method: Any) -> float:
        self._script = self._script or self.script(method)
        return next(self._script, method.lam)


def settle(method: Method, lam: float, accuracy: float) -> Iterator[float]:
    """Hold λ until the iterate is that close to its minimiser."""
    yield lam
    while imbalance(method) > accuracy:
        yield lam
