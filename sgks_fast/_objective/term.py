"""The questions that a term of the objective answers, and the simplest term."""

from abc import ABC, abstractmethod
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgks_kernels.terms._lp import lp_model

from .._input.null_space import NullSpace
from .._linalg.space import Space
from .._runtime import threads
from .._types import Array
from .smoothing import without_outliers

# A line search trusts a model for this share of its move. A Newton correction that small is the
# last, since it leaves about its square.
REACH = 0.3


class Term(ABC):
    """A function φ of a vector t in `space`: Ax − b for the fit, and Lx for the penalty.

    Derivatives are halved, so the slope of ‖t‖² is t, and its weights are 1.
    """

    quadratic = False  # Whether φ is ‖t‖², so that products with AᵀA or LᵀL give its gradient.
    convex = True
    kinked = False  # Whether it has a kink, so that `slope` and `model` are those of a stand-in.
    members = 1  # The entries of t that share a norm.
    excess = 0.0  # Of the true value over the one that `slope` last returned.
    follows_brightness = False  # Whether its weights depend on Ax itself, for an A ≥ 0.
    largest_weight = typical_weight = 1.0
    least = 0.0  # The least value.
    offset = 0.0  # A constant that values leave out, and that the caller is shown.
    level: Array | float = 0.0  # What a fit has taken off b, since it adds that to Ax.

    def __init__(self, space: Space) -> None:
        self.space = space

    @abstractmethod
    def slope(self, t: Array, out: Array) -> float:
        """out = the slope at t. Returns the value."""

    @abstractmethod
    def model(self, t: Array, columns: Array, y: Array) -> Array:
        """The value, slope and curvatures in y at t + y·columns, laid out as by `lp_model`.

        The majorant must lie above φ within `REACH` times that move.
        """

    @abstractmethod
    def weights(self, t: Array) -> Array:
        """Each entry's curvature in a quadratic model at t, which lies above φ if any does."""

    def along(self, t: Array, step: float, p: Array) -> Array:
        """The four numbers of `model` for one column p."""
        return self.model(t, p[None], np.array([step])).ravel()

    def advance(self, t: Array, step: float, p: Array, out: Array) -> float:
        """t += step·p, and then `slope`."""
        self.space.combine(1, t, step, p, t)
        return self.slope(t, out)

    def value(self, t: Array) -> float:
        return self.slope(t, np.empty(t.size)) + self.excess

    @property
    def pieces(self) -> list[tuple["Term", slice]]:
        """The terms that this one is a sum of, each with its stretch of t."""
        return [(self, slice(None))]

    def own(self, like: "Term | None" = None) -> "Term":
        """A copy whose multipliers, if it has any, start as those of `like` or as these."""
        return self

    def vanishing(self, t: Array) -> Array:
        """The entries that are zero at the minimiser, as far as any multipliers tell."""
        return np.zeros(t.size, bool)

    def mean_weight(self, t: Array, slope: Array) -> float:
        """Of the entries in the majorant, from a sample."""
        t, slope = self.space.sample(t), self.space.sample(slope)
        largest = np.full(t.size, self.largest_weight)
        return float(np.mean(np.divide(slope, t, out=largest, where=t != 0))) if t.size else 1.0

    def curvatures(self, t: Array) -> Array:
        """About the diagonal of the Hessian at t. It may be far below the weights."""
        return self.weights(t)

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        """R, where RᵀR is the Hessian at t: a sparse matrix, or a vector for a diagonal one.

        With a `dual`, it is the Hessian of Newton's method on the primal and dual equations.
        """
        return np.sqrt(self.weights(t))

    def next_dual(self, t: Array, change: Array, dual: Array) -> Array:
        """After a Newton step that would change t so. A dual starts at zero."""
        return dual

    # Only a fit is asked the questions below.

    def background(self, null_space: NullSpace, b: Array) -> tuple[Array, Array]:
        """The x̄ in L's null space that fits the data best, and b − Ax̄."""
        return null_space.fit(b)

    def pull(self, b: Array) -> Array:
        """The data's share of the slope. A slope is small if it is small beside this."""
        self.slope(b, out := self.space.empty())
        return out

    def noise(self, t: Array) -> float:
        """The squared size of a residual, in units in which the noise is alike everywhere."""
        return self.space.dot(t, t)

    def nudged(self, noise: Array) -> tuple["Term", Array]:
        """The term for data with that much more noise, in those units; and the change of b."""
        return self, noise

    def redrawn(self, noise: Array, sigma: float) -> tuple["Term", Array]:
        """The same for a new draw of the data around b, from standard normal `noise`."""
        return self, sigma * noise

    def in_units_of_noise(self, t: Array, change: Array) -> Array:
        """A small change of Ax, at the residual t."""
        return change


class RobustFit(Term):
    """One that outliers do not move."""

    def background(self, null_space: NullSpace, b: Array) -> tuple[Array, Array]:
        return null_space.robust_fit(b)

    def noise(self, t: Array) -> float:
        sizes = np.abs(self.space.sample(t))
        return super().noise(without_outliers(t, sizes[sizes > 0])[0] if sizes.any() else t)


class Square(Term):
    """‖t‖²."""

    quadratic = True

    def __init__(self, space: Space, offset: float = 0.0) -> None:
        self.space, self.offset = space, offset

    def slope(self, t: Array, out: Array) -> float:
        return self.space.combine(1, t, 0, t, out) ** 2

    def value(self, t: Array) -> float:
        return self.space.dot(t, t) if self.quadratic else super().value(t)

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        out = np.empty((2 * y.size + 2, y.size))
        threads.run(lp_model, 2 * t.size, t, columns, y, 1, 2.0, 0.0, out)
        return np.asarray(self.space.sum(out))

    def weights(self, t: Array) -> Array:
        return np.ones(t.size)


class Shifted(Square):
    """‖t − centre‖²."""

    quadratic = False

    def __init__(self, space: Space, centre: Array) -> None:
        self.space, self._centre = space, centre

    def slope(self, t: Array, out: Array) -> float:
        return self.space.combine(1, t, -1, self._centre, out) ** 2

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        return super().model(t - self._centre, columns, y)

    def mean_weight(self, t: Array, slope: Array) -> float:
        return 1.0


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


def grouped_root(scales: Array, directions: Array, shares: Array) -> Any:
    """R, where RᵀR has a block for each group: scale²·I, but only its share along its direction.

    `directions` is (members, count).
    """
    members, count = directions.shape
    along = directions / np.maximum(np.linalg.norm(directions, axis=0), np.finfo(float).tiny)
    blocks = (np.eye(members)[..., None] - (1 - np.sqrt(shares)) * along * along[:, None]) * scales
    columns = np.tile(np.arange(members * count).reshape(members, count).T.ravel(), members)
    starts = members * np.arange(members * count + 1)
    return sp.csr_array(
        (blocks.transpose(0, 2, 1).ravel(), columns, starts), (members * count,) * 2
    )


def joined_roots(roots: list[Any]) -> Any:
    """For consecutive stretches of t."""
    if len(roots) == 1:
        return roots[0]
    if not any(map(sp.issparse, roots)):
        return np.concatenate(roots)
    return sp.block_diag([R if sp.issparse(R) else sp.diags_array(R) for R in roots], "csr")
