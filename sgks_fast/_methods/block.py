"""Conjugate gradients for many right-hand sides in step, so that they share each product.

Each has its own recurrence, and is stopped as a single solve would be.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, islice, takewhile
from typing import Any

import numpy as np

from .._linalg.conjugate import ConjugateGradients
from .._linalg.panels import FEWEST_IN_A_BLOCK, WIDTH, panels, vectors
from .._objective import Evaluation, Objective
from .._operators import Operator
from .._plan import Choice, Preconditioner
from .._result import StopReason
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate, Rule
from .point import MISLED, REFRESH
from .stopping import Stopping

Rows = Sequence[Array] | Array
METHOD = Choice(
    "conjugate gradients (CG) on a block of right-hand sides", "they share each pass over A"
)
_WIDEST = 8 * WIDTH  # A wider block is no faster for each vector.
_VECTORS = 12  # That each right-hand side holds at once, of the length of x or b.


@dataclass(frozen=True)
class Loaded(Objective):
    """Less 2·load·x, with b = 0. So its minimiser is M⁻¹·load, and `adjoint_data` is the load."""

    @cached_property
    def background(self) -> tuple[Array, Array]:
        return np.zeros(self.space.size), self.b

    def at(self, x: Array, lam: float) -> Evaluation:
        plain, load = super().at(x, lam), self.adjoint_data
        gradient = self.reduced(x, plain.gradient - load)
        return plain._replace(value=plain.value - 2 * self.space.dot(load, x), gradient=gradient)


class Column:
    """One right-hand side. `rows` is its history."""

    rule, monotone, direct = Rule(), True, None
    stopping: Stopping

    def __init__(self, problem: Objective, shared: Preconditioner, lam: float) -> None:
        self.problem, self.preconditioner, self._lam = problem, shared, lam
        space, known = problem.space, problem.null_space.differences
        from_background = problem.pull and lam and problem.automatic and problem.null_space.complete
        self.x = problem.background[0].copy() if from_background else np.zeros(space.size)
        self.cg = ConjugateGradients(space, problem.feasible(self.x), space.empty(), 0.0)
        self._gains = [problem.null_space.gain**2, lam * known.largest_gain if known else 0.0]
        self._value = self._change = self._x_norm = self._largest = 0.0
        self._residual, self.rows = -problem.b, list[tuple[float, ...]]()
        self.reason: StopReason | None = None
        self.direction = self.cg.r  # The preconditioned gradient.
        self.is_fresh = False  # Whether the gradient is from x itself, and not from the recurrence.

    def iterate(self) -> Iterate:
        problem, (fit, penalty), x_norm = self.problem, self._gains, self._x_norm
        distance = problem.A.range.norm(self._residual)
        sizes = fit * x_norm + fit**0.5 * distance + problem.pull, penalty * x_norm
        values = self._value + problem.offset(self._lam), distance, x_norm, self._change
        gradient = self.cg.r, self.cg.r_norm, sizes
        return Iterate(self.x, self._lam, *values, *gradient, self.iterate, self.direction)

    @property
    def is_stale(self) -> bool:
        """Whether a recurrence in single precision would have few digits left."""
        self._largest = max(self._largest, self.cg.r_norm)
        return self.cg.r_norm < REFRESH * self._largest

    def evaluate(self, residual: Array, pull: Array) -> bool:
        """From Ax − b and Aᵀ times that. Whether the recurrence had misjudged the gradient."""
        problem, r, believed = self.problem, self.cg.r, self.cg.r_norm
        r[:], self._residual, self._x_norm = pull, residual.copy(), problem.space.norm(self.x)
        penalty = problem.L.add_normal(self._lam, self.x, r)
        self._value = problem.A.range.dot(residual, residual) + self._lam * penalty
        if isinstance(problem, Loaded):
            r -= problem.adjoint_data
            self._value -= 2 * problem.space.dot(problem.adjoint_data, self.x)
        self._largest = problem.space.norm(problem.reduced(self.x, r))
        self.cg.refresh(self._largest)
        self.is_fresh = True
        return bool(believed) and self._largest > MISLED * believed

    def _product(self, Ap: Array, Mp: Array, roughness: float, p: Array, out: Array) -> float:
        problem, out[:] = self.problem, Mp
        terms = problem.A.range.dot(Ap, Ap), self._lam * roughness
        problem.reduced(self.x, out)
        square = self.cg.square or math.inf
        self._gains = [max(old, new / square) for old, new in zip(self._gains, terms, strict=True)]
        return sum(terms)

    def step(self, Ap: Array, Mp: Array, roughness: float) -> bool:
        """Along `cg.p`, whose ‖Lp‖² is the `roughness`. False if the objective is flat there."""
        cg, before = self.cg, self._x_norm
        if not cg.multiply(partial(self._product, Ap, Mp, roughness)):
            return False
        cg.advance()
        self._value, self._x_norm = self._value + cg.alpha * cg.slope, cg.x_square**0.5
        self._change = abs(cg.alpha) * cg.square**0.5 / (before or self._x_norm or 1.0)
        self._residual += cg.alpha * Ap
        self.is_fresh = False
        return True


@timed("products")
def products(A: Operator, rows: Rows, data: Rows = ()) -> tuple[Array, Array]:
    """Ax − b, and Aᵀ times that, for each x in the rows."""
    if A.by_blas and A.dense:
        images = np.asarray(rows) @ (matrix := A.toarray()).T - (data if len(data) else 0.0)
        return images, images @ matrix
    if A.takes_blocks and len(rows) >= FEWEST_IN_A_BLOCK:
        images = A.matmat(panels(np.array(rows)))
        images -= panels(np.array(data)) if len(data) else 0.0
        return _rows(images, len(rows)), _rows(A.rmatmat(images), len(rows))
    images, pulls = (np.empty((len(rows), length)) for length in A.shape)
    for i, x in enumerate(rows):
        A.fused(x, data[i] if len(data) else None, images[i], pulls[i])
    return images, pulls


@timed("products")
def adjoints(A: Operator, rows: Array) -> Array:
    """Aᵀ times each row."""
    if A.by_blas and A.dense:
        return np.asarray(rows @ A.toarray())
    if A.takes_blocks and len(rows) >= FEWEST_IN_A_BLOCK:
        return _rows(A.rmatmat(panels(rows)), len(rows))
    out = np.empty((len(rows), A.shape[1]))
    for row, image in zip(rows, out, strict=True):
        A.rmatvec(row, image)
    return out


def _rows(block: Array, count: int) -> Array:
    return np.ascontiguousarray(vectors(block)[:count])


class Block:
    """For one M."""

    def __init__(self, preconditioner: Preconditioner, lam: float, maxiter: int) -> None:
        self.preconditioner, self.lam, self._maxiter = preconditioner, lam, maxiter
        problem, memory = preconditioner.model.problem, preconditioner.model.costs.memory
        self.A = problem.cache.get("blocks", lambda: problem.A.for_blocks(memory))
        self._L = problem.cache.get("L's blocks", lambda: problem.L.for_blocks(memory))
        self._fast = problem.fast if self.A is problem.A else self.A
        fitting = memory / (8 * _VECTORS * max(problem.A.shape))
        self.width = int(min(fitting // WIDTH * WIDTH or max(fitting, 1), _WIDEST))
        self.work = 0.0  # Of the last solve.

    def solve(self, problems: Iterable[Objective], tol: float) -> Iterator[Column]:
        """Those that differ only in their data, or are `Loaded`.

        Before an exception passes, the columns that have begun are given as they stand.
        """
        problems = iter(problems)
        while columns := [
            Column(each, self.preconditioner, self.lam) for each in islice(problems, self.width)
        ]:
            try:
                self._run(columns, tol)
            except BaseException:
                for column in takewhile(lambda column: column.rows, columns):
                    column.reason = column.reason or StopReason.INTERRUPTED
                    yield column
                raise
            each = self.preconditioner.model.costs.iteration + self.preconditioner.inverse.cost
            self.work = each * max(len(column.rows) for column in columns)
            yield from columns

    def _run(self, active: list[Column], tol: float) -> None:
        self._evaluate(active)
        for column in active:
            column.stopping = Stopping(column, tol, column.iterate())
        for iteration in count():
            before = self.preconditioner.inverse
            self.preconditioner.prepare(self.lam)
            for column in active if self.preconditioner.inverse is not before else ():
                column.cg.restart()
            if self.preconditioner.inverse.needs_digits and self._fast is not self.A:
                self._fast = self.A
                self._evaluate(active)
            if iteration and self.preconditioner.is_exact(self.lam):  # This step may be the last.
                self._evaluate(active)
            self._precondition(active)  # z = Pr
            self._judge(active, iteration == self._maxiter)
            if not (active := [column for column in active if not column.reason]):
                return
            for column in active:
                column.cg.conjugate(column.direction)
            images = self._times_M([column.cg.p for column in active])  # In one pass over A.
            flat = [c for c, *each in zip(active, *images, strict=True) if not c.step(*each)]
            self._end(flat, StopReason.BREAKDOWN)
            if not (active := [column for column in active if not column.reason]):
                return
            if self._fast is not self.A and any([column.is_stale for column in active]):
                self._evaluate(active)

    @timed("products")
    def _times_M(self, rows: list[Array]) -> tuple[Array, Array, Any]:
        """Ap, Mp and ‖Lp‖² for each."""
        A, L, lam, count = self._fast, self._L, self.lam, len(rows)
        if not (A.takes_blocks and L.takes_blocks and count >= FEWEST_IN_A_BLOCK):
            images, pulls = products(A, rows)
            return (
                images,
                pulls,
                [L.add_normal(lam, *each) for each in zip(rows, pulls, strict=True)],
            )
        images, slopes = A.matmat(block := panels(np.array(rows))), L.matmat(block)
        roughness, pulls = np.einsum("pil,pil->pl", slopes, slopes).ravel(), L.rmatmat(slopes)
        pulls *= lam
        pulls += A.rmatmat(images)
        return _rows(images, count), _rows(pulls, count), roughness[:count]

    def _evaluate(self, columns: list[Column]) -> None:
        """With A itself, which steps go on with if the faster form has misled."""
        if not (columns := [column for column in columns if not column.is_fresh]):
            return
        for column in columns:
            column.problem.feasible(column.x)
        xs, data = [c.x for c in columns], [c.problem.b for c in columns]
        if any(x.any() for x in xs):
            images, pulls = products(self.A, xs, data)
        else:
            images = -np.array(data)
            pulls = np.array(
                [-c.problem.adjoint_data * (not isinstance(c.problem, Loaded)) for c in columns]
            )
        if any([c.evaluate(*each) for c, *each in zip(columns, images, pulls, strict=True)]):
            self._fast = self.A

    def _precondition(self, columns: list[Column]) -> None:
        rows = np.array([column.cg.r for column in columns])
        for column, z in zip(columns, self.preconditioner.apply(rows, self.lam), strict=True):
            column.direction = z

    def _judge(self, columns: list[Column], last: bool) -> None:
        due = [column.stopping.is_due(column.iterate()) and bool(column.rows) for column in columns]
        some = [column for column, is_due in zip(columns, due, strict=True) if is_due]
        if some := [column for column in some if not column.is_fresh]:
            self._evaluate(some)
            self._precondition(some)
        for column, is_due in zip(columns, due, strict=True):
            it, column.reason = column.stopping.decide(column.iterate(), is_due)
            column.rows.append(it.row())
        ended = [
            column for column in columns if not column.reason and (last or not column.cg.r_norm)
        ]
        self._end(ended, StopReason.MAXITER if last else StopReason.BREAKDOWN)

    def _end(self, columns: list[Column], otherwise: StopReason) -> None:
        if columns:
            self._evaluate(columns)
            self._precondition(columns)
        for column in columns:
            column.reason = column.stopping.last(column.iterate(), otherwise)[1]
