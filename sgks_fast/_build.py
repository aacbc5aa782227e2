"""Puts a method together from its options: the sizes, the parts, and the rule for λ."""

import math
import numbers
from dataclasses import dataclass
from functools import partial

import numpy as np

from . import _checks, _memory, _projected
from ._clock import Clock
from ._methods.base import Method, Rule
from ._methods.cg import DeflatedCG
from ._methods.hybrid import GolubKahan, standard_form
from ._methods.reweighted import Reweighted, Term
from ._methods.subspace import FAMILY_SIZE, Subspace
from ._operators.base import split
from ._options import CG, GKS, RLSQR, SGKS, Options
from ._problem import Tikhonov
from ._rules import discrepancy, search
from ._rules.base import first_guess
from ._sketches import Sketch, draw_pair
from ._types import Array

Lambda = float | str | discrepancy.Discrepancy

# The default maxiter: for methods in bounded memory, and for those that keep every column.
_MAXITER, _MAXITER_UNBOUNDED = 10_000, 1000
# Up to this many unknowns the default basis is never restarted, so the iteration is finite.
_SMALL = 1024
_SKETCH_FACTOR = 8


@dataclass
class Builder:
    """Builds the method for one problem. Afterwards `maxiter` holds the limit in force."""

    problem: Tikhonov
    options: Options
    maxiter: int | None
    rng: np.random.Generator
    clock: Clock

    def __post_init__(self) -> None:
        (self._m, self._n), self._p = self.problem.A.shape, self.problem.L.shape[0]
        self._start = self._starting_basis()
        self._first = self._start if isinstance(self._start, int) else len(self._start)
        self._max_basis: int | None = getattr(self.options, "max_basis", None)

    def _starting_basis(self) -> int | Array:
        start = getattr(self.options, "start", 0)
        if isinstance(start, numbers.Integral):
            return min(int(start), self._n)
        columns = _checks.finite(_checks.numeric(start, "start"), "start")
        n = self._n // (1 + self.problem.is_complex)
        if columns.ndim not in (1, 2) or len(columns) != n or not columns.any():
            raise ValueError(f"start must be an integer, or a non-zero array with {n} rows")
        rows = columns.reshape(n, -1).T
        if self.problem.is_complex:
            return split(np.concatenate([rows, 1j * rows]))
        if np.iscomplexobj(rows):
            raise ValueError("start is complex, but the problem is real")
        return np.ascontiguousarray(rows)

    def _afford(self, capacity: int, column: int) -> int:
        """Refuse a basis of `capacity` columns, each with `column` numbers, that cannot fit."""
        if isinstance(self.options, SGKS):
            advice = "lower max_basis or sketch_size"
        else:
            advice = "lower maxiter, or use method='sgks' or 'cg'"
        size = 8 * capacity * (column + 5 * capacity)
        _memory.require(size, f"a basis of {capacity:,} columns", advice)
        return capacity

    def _unbounded(self, column: int) -> int:
        """The capacity of a basis that keeps every column."""
        if self.maxiter is None:
            self.maxiter = min(_MAXITER_UNBOUNDED, max(int(_memory.limit() / (16 * column)), 1))
        return self._afford(min(self._first + self.maxiter, self._n), column)

    def _bounded(self, default: int, least: int, column: int) -> int:
        """The capacity of a basis that restarts."""
        if self.maxiter is None:
            self.maxiter = _MAXITER
        if self._max_basis is not None and self._max_basis < min(least, self._n):
            raise ValueError(
                f"max_basis must be at least {least} here, to hold what a restart keeps and a new "
                f"column, not {self._max_basis}"
            )
        capacity = self._max_basis or max(default, least)
        return self._afford(min(capacity, self._first + self.maxiter + 1, self._n), column)

    def _default_capacity(self) -> int:
        """As many columns as add about an eighth to the cost of a pass over A.

        Staying orthogonal saves iterations only over a long stretch, so a short one is not kept.
        """
        if self._n <= _SMALL:
            return self._n
        affordable = min(self.problem.A.cost // (8 * self._n), 200)
        return max(affordable if affordable >= 64 else 0, self._first + 3)

    def _sketches(self, capacity: int, lengths: tuple[int, int]) -> tuple[Sketch, Sketch]:
        assert isinstance(self.options, SGKS | RLSQR)
        size = self.options.sketch_size or max(_SKETCH_FACTOR * capacity, 64)
        sizes = size if isinstance(size, tuple) else (size, size)
        rows = sum(map(min, sizes, lengths))
        _memory.require(
            16 * rows * capacity, "the sketched basis", "lower sketch_size or max_basis"
        )
        return draw_pair(self.options.sketch, (int(sizes[0]), int(sizes[1])), lengths, self.rng)

    def _residuals(self) -> tuple[Array, Array]:
        """Ax − b and Lx at the starting point."""
        problem = self.problem
        if problem.origin is None:
            return -problem.b, np.zeros(self._p)
        return problem.A @ problem.origin - problem.b, problem.L @ problem.origin

    def _subspace(self, lam: float, capacity: int, *, gram: bool, images: bool) -> Subspace:
        return Subspace(
            self.problem, lam, self.clock, self._start, capacity, gram=gram, images=images
        )

    def _gks(self, lam: float) -> Method:
        capacity = self._unbounded(self._n + self._m + self._p)
        # Keep AᵀAV where a pass over it costs less than the second pass over A that it saves.
        images = capacity * self._n < 2 * self.problem.A.cost and self._n > _SMALL
        method = self._subspace(lam, capacity, gram=False, images=images)
        method.orthonormal, method.restarts = True, False
        method.projection = _projected.TallQR(self._residuals(), method.basis.capacity, self.clock)
        return method

    def _sgks(self, lam: float, options: SGKS) -> Method:
        recurs = options.sketch is None or options.refine == "warm"
        if recurs or self._max_basis:
            default = self._default_capacity()
            if (
                isinstance(options.sketch_size, numbers.Integral | tuple)
                and options.sketch is not None
            ):
                default = min(default, int(np.min(options.sketch_size)) // 2)
            capacity = self._bounded(default, self._first + 2, self._n * (1 + recurs))
        else:
            capacity = self._unbounded(self._n)
        method = self._subspace(
            lam, capacity, gram=recurs or options.refine is not None, images=recurs
        )
        method.restarts, capacity = recurs or bool(self._max_basis), method.basis.capacity
        if options.sketch is None:
            assert method.gram
            method.projection = _projected.Cholesky(method.gram, capacity)
            return method
        sketches = self._sketches(capacity, (self._m, self._p))
        if recurs:
            assert method.gram
            method.projection = _projected.Warm(sketches, method.gram, capacity, self.clock)
        elif method.gram is None:
            method.projection = _projected.SketchAndSolve(
                sketches, self._residuals(), lam, capacity, self.clock
            )
        else:
            method.projection = _projected.Fossils(
                sketches,
                self._residuals(),
                lam,
                capacity,
                self.clock,
                method.gram,
                int(options.refine or 0),
            )
        return method

    def _hybrid(self, lam: float) -> Method:
        if self.problem.preconditioner is not None:
            raise ValueError("the hybrid methods take no preconditioner: use method='sgks' or 'cg'")
        form = standard_form(self.problem, lam)
        capacity = self._unbounded(sum(form[0].shape))
        sketched = isinstance(self.options, RLSQR)
        sketches = self._sketches(capacity + 1, form[0].shape) if sketched else None
        return GolubKahan(self.problem, lam, self.clock, form, capacity, sketches)

    def fixed(self, lam: float) -> Method:
        """The method for a quadratic objective and a given λ."""
        if isinstance(self.options, SGKS):
            return self._sgks(lam, self.options)
        if isinstance(self.options, GKS):
            return self._gks(lam)
        if isinstance(self.options, CG):
            self._afford(self._first, 2 * self._n)
            self.maxiter = _MAXITER if self.maxiter is None else self.maxiter
            return DeflatedCG(self.problem, lam, self.clock, self._start)
        return self._hybrid(lam)

    def _require_exact(self, purpose: str, allowed: tuple[type, ...]) -> None:
        if (
            not isinstance(self.options, allowed)
            or getattr(self.options, "refine", "warm") != "warm"
        ):
            raise ValueError(
                f"{purpose} needs another method than {self.options}: use method='sgks'"
            )

    def varying(self, problem: Tikhonov, lam: float) -> Subspace:
        """A subspace method whose λ may change. It reads exact norms, and needs no sketch."""
        self._require_exact("choosing or varying lam", (SGKS, GKS))
        default = 300 if isinstance(self.options, GKS) else 64 if self._n <= _SMALL else 16
        capacity = self._bounded(default, self._first + FAMILY_SIZE + 2, 2 * self._n)
        method = Subspace(problem, lam, self.clock, self._start, capacity, gram=True, images=True)
        assert method.gram
        method.projection = _projected.Cholesky(method.gram, method.basis.capacity)
        method.orthonormal, method.varying = isinstance(self.options, GKS), True
        return method

    def _search(self, name: str) -> Rule:
        return search.GCV(self.varying, self.rng) if name == "gcv" else search.LCurve()

    def quadratic(self, lam: Lambda) -> Method:
        """The method for a quadratic objective, with λ given or chosen."""
        if isinstance(lam, float):
            return self.fixed(lam)
        method = self.varying(self.problem, first_guess(self.problem, self.rng))
        if isinstance(lam, discrepancy.Discrepancy):
            method.rule = discrepancy.Projected(discrepancy.target(lam, self.problem.b), method.lam)
        elif isinstance(lam, str) and method.reference:  # If Aᵀb = 0, every λ gives x = 0.
            method.rule = self._search(lam)
        return method

    def reweighted(self, lam: Lambda, terms: tuple[Term, Term]) -> Method:
        """The method for an ℓp–ℓq objective."""
        self._require_exact("a penalty or fidelity", (SGKS, GKS, CG))
        default = 20 if isinstance(self.options, GKS) else 6
        capacity = self._bounded(default, 2, 2 * self._n + self._m + self._p)
        if isinstance(lam, float):
            first = lam
        else:  # The majorant's weights are about (10·eps)^(p − 2).
            fit, rough = (math.pow(10 * term.eps or 1.0, term.p - 2) for term in terms)
            first = first_guess(self.problem, self.rng) * fit / rough
        method = Reweighted(self.problem, first, self.clock, self._start, capacity, terms)
        if isinstance(lam, discrepancy.Discrepancy):
            method.rule = discrepancy.Secant(discrepancy.target(lam, self.problem.b))
        elif isinstance(lam, str) and method.reference:
            self._require_exact("choosing lam", (SGKS, GKS))
            method.rule = search.Alternating(self.varying, partial(self._search, lam))
        return method
