"""The Numba kernels of sgks-fast, for use from Python or from your own `@njit` code.

Kernels take plain arrays and write into `out`. `sgks_kernels.serial` has the same names without
threads, for use inside a `prange`.
"""

from . import serial
from .dense._basis import basis_matvec, basis_rmatvec
from .dense._matrix import dense_fused, dense_workspace
from .dense._qr import (
    givens_append,
    givens_apply,
    householder_append,
    householder_apply,
    solve_upper,
    solve_upper_transposed,
)
from .dense._small import active_plan, active_solve
from .grids._convolution import convolution_matvec, convolution_plan, convolution_rmatvec
from .grids._cosines import cosine_plan, cosine_solve
from .grids._stencil import stencil_add_normal, stencil_matvec, stencil_rmatvec
from .projectors._cone import cone_matvec, cone_rmatvec, cone_workspace
from .projectors._fan import fan_matvec, fan_rmatvec
from .projectors._footprints import cone_plan
from .projectors._parallel import parallel_matvec, parallel_rmatvec
from .projectors._parallel_plan import parallel_plan, parallel_workspace
from .sketches._sketch import sparse_sketch
from .sketches._srtt import srtt_apply, srtt_length, srtt_plan
from .sparse._csr import csr_add_normal, csr_fused, csr_matvec, csr_rmatvec, csr_workspace
from .sparse._packing import tiles_pack
from .sparse._slices import slices_matvec, slices_pack, slices_rmatvec, slices_workspace
from .sparse._tiles import tiles_product

__all__ = [
    "active_plan",
    "active_solve",
    "basis_matvec",
    "basis_rmatvec",
    "cone_matvec",
    "cone_plan",
    "cone_rmatvec",
    "cone_workspace",
    "convolution_matvec",
    "convolution_plan",
    "convolution_rmatvec",
    "cosine_plan",
    "cosine_solve",
    "csr_add_normal",
    "csr_fused",
    "csr_matvec",
    "csr_rmatvec",
    "csr_workspace",
    "dense_fused",
    "dense_workspace",
    "fan_matvec",
    "fan_rmatvec",
    "givens_append",
    "givens_apply",
    "householder_append",
    "householder_apply",
    "parallel_matvec",
    "parallel_plan",
    "parallel_rmatvec",
    "parallel_workspace",
    "serial",
    "slices_matvec",
    "slices_pack",
    "slices_rmatvec",
    "slices_workspace",
    "solve_upper",
    "solve_upper_transposed",
    "sparse_sketch",
    "srtt_apply",
    "srtt_length",
    "srtt_plan",
    "stencil_add_normal",
    "stencil_matvec",
    "stencil_rmatvec",
    "tiles_pack",
    "tiles_product",
]
