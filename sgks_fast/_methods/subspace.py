"""The affine space x + range(W) that a generalized Krylov method searches."""

import numpy as np

from .._linalg.basis import Basis
from .._linalg.projected import Projected
from .._plan import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate
from .settings import Settings
from .split_point import SplitPoint

_NEW_AT_START = 1e-6  # A starting vector adds nothing if only this share of it is new.


class Column:
    """The products of W's newest column w, each computed when first asked for.

    One pass gives both Aw and AᵀAw, so whoever needs both asks for AᵀAw first.
    """

    def __init__(
        self, point: SplitPoint, W: Basis, buffers: tuple[Array, Array, Array, Array]
    ) -> None:
        self._point, self._W = point, W
        self._operators = point.A, point.problem.L
        self._images, self._normals = buffers[:2], buffers[2:]
        self._has_image, self._has_normal = [False, False], [False, False]

    def _image(self, i: int) -> Array:
        if not self._has_image[i]:
            self._multiply(i)
        return self._images[i]

    @timed("products")
    def _multiply(self, i: int) -> None:
        operator, image = self._operators[i], self._images[i]
        operator.matvec(self._W.rows[-1], image)
        self._observe(i, operator.range.dot(image, image))
        self._has_image[i] = True

    @timed("products")
    def _normal(self, i: int, keep_image: bool) -> Array:
        if not self._has_normal[i]:
            image = self._images[i] if keep_image else None
            gain = self._operators[i].fused(self._W.rows[-1], None, image, self._normals[i])
            self._observe(i, gain)
            self._has_image[i], self._has_normal[i] = keep_image, True
        return self._normals[i]

    def _observe(self, i: int, gain: float) -> None:
        self._point.observe(gain * (i == 0), gain * (i == 1))

    def Aw(self) -> Array:
        return self._image(0)

    def Lw(self) -> Array:
        return self._image(1)

    def AtAw(self) -> Array:
        return self._normal(0, True)

    def inner_products(self, keep_Lw: bool) -> Array:
        gradients = self._point.fit_gradient, self._point.penalty_gradient
        return self._W.project_four((*gradients, self.AtAw(), self._normal(1, keep_Lw)))


class Subspace:
    """x, the basis W, and the projected problem on them, kept in step.

    W starts as an orthonormal basis of `start`: the rows of an array or, for a number ℓ, the
    Krylov space of AᵀA and the gradient. After each move the gradient is computed afresh.
    """

    AtAW: Basis | None = None

    def __init__(
        self, point: SplitPoint, projected: Projected, start: int | Array, capacity: int
    ) -> None:
        self.point, self.projected, self.capacity = point, projected, capacity
        self.W = Basis(point.space, capacity)
        self._Aw, self._Lw = point.problem.A.range.empty(), point.problem.L.range.empty()
        self._AtAw, self._LtLw = point.space.empty(), point.space.empty()
        if isinstance(start, int):
            vector = point.gradient
            for _ in range(start):
                if not self._fill(vector):
                    break
                column = self._column()
                vector = column.AtAw()
                if not self._admit(column):
                    break
        else:
            for vector in start:
                if self._fill(vector):
                    self.append()

    def _fill(self, vector: Array) -> bool:
        if self.full:
            return False
        self.W.spare[:] = vector
        if equal := self.point.problem.constraints:
            size, space = self.point.space.norm(vector), self.point.space
            if space.norm(equal.project(self.W.spare)) <= _NEW_AT_START * size:
                return False
        return self.orthonormalise(_NEW_AT_START)

    @property
    def full(self) -> bool:
        return self.W.size >= self.capacity

    @timed("gradient")
    def propose(self, preconditioner: Preconditioner) -> bool:
        """Make the gradient W's spare column. False if there is no room, or it vanishes."""
        point = self.point
        if self.full or not point.gradient_norm:
            return False
        z = point.direction(preconditioner)
        length = point.gradient_norm if z is point.gradient else point.space.norm(z)
        point.space.scale(1 / length if length else 0.0, z, self.W.spare)
        if equal := point.problem.constraints:  # A small gradient keeps them to few digits.
            equal.project(self.W.spare)
        return length > 0

    @timed("orthogonalisation")
    def orthonormalise(self, *floor: float) -> bool:
        """Orthonormalise the spare column against W. False if nothing is left of it."""
        new = bool(self.W.orthonormalise(self.W.spare, *floor)[-1] > 0)
        if equal := self.point.problem.constraints:  # Cancelling has raised its rounding errors.
            equal.project(self.W.spare)
        return new

    def append(self) -> bool:
        """Add the spare column to W and to the projected problem, unless it is dependent."""
        return self._admit(self._column())

    def _column(self) -> Column:
        self.W.grow()
        return Column(self.point, self.W, (self._Aw, self._Lw, self._AtAw, self._LtLw))

    def _admit(self, column: Column) -> bool:
        admitted = self.projected.append(column)
        self.W.size -= not admitted
        return admitted

    def move(self, y: Array, lam: float) -> Iterate:
        """x += Wy, and the gradient there."""
        self.point.advance(lam, self.W, y, self.AtAW, *self.projected.images)
        return self.point.iterate()

    def compress(self, keep: int, mix: Array) -> None:
        """Replace the columns after the first `keep` by the combinations in the rows of `mix`."""
        whole = np.zeros((keep + len(mix), self.W.size))
        whole[:keep, :keep], whole[keep:, keep:] = np.eye(keep), mix
        self.W.compress(keep, mix)
        self.projected.compress(whole)


class OnePassSubspace(Subspace):
    """Stores AᵀAW and moves the gradient with it, so an iteration passes over A once, not twice."""

    AtAW: Basis

    def __init__(
        self, point: SplitPoint, projected: Projected, start: int | Array, capacity: int
    ) -> None:
        self.AtAW, self._A = Basis(point.space, capacity), point.A
        super().__init__(point, projected, start, capacity)

    def move(self, y: Array, lam: float) -> Iterate:
        if self._A is not self.point.A:  # The point has given up the faster form.
            self._A = self.point.A
            for w, image in zip(self.W.rows, self.AtAW.rows, strict=True):
                self._A.fused(w, None, None, image)
        return super().move(y, lam)

    def _column(self) -> Column:
        self._AtAw = self.AtAW.grow()
        column = super()._column()
        column.AtAw()
        return column

    def _admit(self, column: Column) -> bool:
        admitted = super()._admit(column)
        self.AtAW.size = self.W.size
        return admitted

    def compress(self, keep: int, mix: Array) -> None:
        self.AtAW.compress(keep, mix)
        super().compress(keep, mix)


def subspace(settings: Settings, point: SplitPoint, projected: Projected) -> Subspace:
    """Of the kind and size in the plan."""
    kind = OnePassSubspace if settings.plan.one_pass else Subspace
    return kind(point, projected, settings.start, settings.plan.columns)


class NoRestart:
    """Keeps every column, as the paper does."""

    def make_room(self, y: Array) -> None:
        """Shrink the basis if it is full. y was the last step."""

    def afresh(self) -> bool:
        """Empty a basis that has degenerated. False if that is not allowed."""
        return False


class Restart(NoRestart):
    """Keeps the first `keep` columns and the last step.

    For a fixed λ the starting basis and the last step are all that the next iterates depend on
    (deflated CG), so in exact arithmetic a restart loses nothing. Afterwards the basis may grow to
    `capacity` columns.
    """

    def __init__(self, subspace: Subspace, keep: int, capacity: int) -> None:
        self._subspace, self.keep, self._capacity = subspace, keep, capacity

    @timed("basis")
    def make_room(self, y: Array) -> None:
        subspace = self._subspace
        if not subspace.full:
            return
        step = y[None, self.keep :] / (np.abs(y[self.keep :]).max(initial=0.0) or 1.0)
        mix = step / np.linalg.norm(step) if step.any() else step[:0]
        subspace.capacity = min(subspace.capacity, self._capacity)
        if self.keep + len(mix) < subspace.capacity:
            subspace.compress(self.keep, mix)
        else:
            self.afresh()

    def afresh(self) -> bool:
        self.keep = 0
        self._subspace.compress(0, np.empty((0, self._subspace.W.size)))
        return True


def short_restart(subspace: Subspace, keep: int) -> Restart:
    """The restart for a fixed λ.

    In floating point, orthogonality to the dropped columns fades, and a long window then converges
    several times more slowly than a short one. So the basis stays short after its first restart.
    """
    return Restart(subspace, keep, keep + 3)
