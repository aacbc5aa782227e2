"""Time per kernel."""

import numba
import numpy as np

import sgks_kernels as k
from sgks_fast import Gradient, problems

try:
    from sgks_fast._linalg.sketches import KINDS
except ImportError:  # `asv continuous` runs this file on the first release too.
    from sgks_fast._sketches import KINDS

from .common import PROBLEMS, Warm, side

NONE = np.empty(0)


def arrays(matrix):
    csr = matrix.indptr, matrix.indices, matrix.data
    return csr, k.csr_workspace(*csr[:2], matrix.shape[1], numba.get_num_threads())


class Products(Warm):
    params, param_names = list(PROBLEMS), ["problem"]

    def prepare(self, name):
        problem = PROBLEMS[name]()
        self.csr, self.work = arrays(problem.A.tocsr())
        self.x, self.b = problem.x_true, problem.b
        self.row, self.column = np.empty_like(self.b), np.empty_like(self.x)

    def time_matvec(self, name):
        k.csr_matvec(*self.csr, self.x, self.row)

    def time_rmatvec(self, name):
        k.csr_rmatvec(*self.csr, self.b, self.column, self.work)

    def time_fused(self, name):
        k.csr_fused(*self.csr, self.x, self.b, NONE, self.row, self.column, self.work)


class Tiles(Warm):
    params, param_names = list(PROBLEMS), ["problem"]

    def prepare(self, name):
        if not hasattr(k, "tiles_pack"):
            raise NotImplementedError("the first release has no tiles")
        problem = PROBLEMS[name]()
        self.csr, self.x = arrays(problem.A.tocsr())[0], problem.x_true
        self.row, self.column = np.empty_like(problem.b), np.empty_like(self.x)

    def time_pack(self, name):
        self.tiles = k.tiles_pack(*self.csr, NONE, self.x.size, numba.get_num_threads())

    def time_product(self, name):
        k.tiles_product(self.tiles, self.x, self.row, self.column)


class SixteenSlices(Warm):
    params, param_names = ["float32", "float64"], ["sums"]

    def prepare(self, dtype):
        if not hasattr(k, "slices_pack"):
            raise NotImplementedError("the first release has no slices")
        p = PROBLEMS["ct"]()
        self.csr, self.x, self.y = arrays(p.A)[0], np.tile(p.x_true, 16), np.tile(p.b, 16)
        self.time_pack(dtype)
        self.work = k.slices_workspace(self.blocks, numba.get_num_threads(), np.dtype(dtype).type)

    def time_pack(self, dtype):
        self.blocks = k.slices_pack(*self.csr, self.x.size // 16)

    def time_matvec(self, dtype):
        k.slices_matvec(self.blocks, self.x, np.empty_like(self.y), self.work)

    def time_rmatvec(self, dtype):
        k.slices_rmatvec(self.blocks, self.y, np.empty_like(self.x), self.work)


class Projectors(Warm):
    """Through `matvec` and `rmatvec`."""

    params, param_names = ["parallel", "16 slices", "fan", "cone"], ["beam"]

    def prepare(self, name):
        if not hasattr(k, "parallel_plan"):
            raise NotImplementedError("this release has no projectors")
        from sgks_fast import ConeBeam, ParallelBeam, Slices

        size, views = {"parallel": (1024, 750), "cone": (192, 90)}.get(name, (400, 180))
        n, angles = side(size), np.linspace(0, 360, side(views), endpoint=False)
        if name in ("fan", "cone"):
            grid = (n,) * (2 + (name == "cone"))
            self.A = ConeBeam(
                grid, angles, grid[1:], source_distance=3 * n, detector_distance=3 * n
            )
        else:
            self.A = Slices(ParallelBeam(n, angles / 2), 1 if name == "parallel" else 16)
        self.y, self.x = map(np.ones, self.A.shape)

    def time_matvec(self, name):
        self.A.matvec(self.x)

    def time_rmatvec(self, name):
        self.A.rmatvec(self.y)


class Stencils(Warm):
    params, param_names = ["blur", "second differences"], ["operator"]

    def prepare(self, name):
        if not hasattr(Gradient, "order"):
            raise NotImplementedError("the first release has no second differences")
        p = PROBLEMS["deblur"]()
        self.operator, self.x = p.A if name == "blur" else Gradient(p.shape, order=2), p.x_true

    def time_both_products(self, name):
        self.operator.rmatvec(self.operator.matvec(self.x))


class GradientAssembly(Warm):
    def prepare(self):
        shape = (10, side(256), side(256))
        self.grid = np.array(shape), np.ones(3)
        self.csr, self.work = arrays(Gradient(shape).tocsr())
        self.x, self.out = np.random.default_rng(0).random((2, np.prod(shape)))

    def time_stencil(self):
        k.stencil_add_normal(*self.grid, 1.0, self.x, self.out)

    def time_csr(self):
        k.csr_add_normal(*self.csr, 1.0, self.x, self.out, self.work)


class Sketches(Warm):
    params, param_names = [["srtt", "sparse", "srht", "gaussian"], [64, 806]], ["kind", "size"]

    def prepare(self, kind, size):
        rng, length = np.random.default_rng(0), 29 * side(256) ** 2 + 1
        length = length // 20 if kind == "gaussian" else length
        self.apply = KINDS[kind](size, length, rng)
        self.x, self.out = rng.random(length), np.empty(size)

    def time_apply(self, kind, size):
        self.apply(self.x, self.out)


class QRAppend(Warm):
    params, param_names = ["householder", "givens"], ["kind"]

    def prepare(self, kind):
        self.d = side(400)
        self.columns = np.random.default_rng(0).random((self.d, 4 * self.d))
        self.factor, self.append = np.empty_like(self.columns), getattr(k, f"{kind}_append")
        self.extra = np.empty(self.d if kind == "householder" else self.factor.shape)
        for j, column in enumerate(self.columns):
            self.append(self.factor, self.extra, j, column)

    def time_append(self, kind):
        self.append(self.factor, self.extra, self.d - 1, self.columns[-1])


class BasisPasses(Warm):
    params, param_names = [6, 100], ["columns"]

    def prepare(self, d):
        n = 10 * side(256) ** 2
        self.W = np.ones((d, n))
        self.short = np.ones(d)
        self.long = np.ones(n)
        self.out = np.empty(n)

    def time_matvec(self, d):
        k.basis_matvec(self.W, self.short, self.out)

    def time_rmatvec(self, d):
        k.basis_rmatvec(self.W, self.long, self.out[:d])


class RayTracer(Warm):
    def prepare(self):
        self.angles = np.linspace(0, 179, side(120))

    def time_parallel_beam(self):
        problems.parallel_beam(side(500), self.angles)
