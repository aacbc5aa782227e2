"""The Numba kernels of sgks-fast, for use from Python or from your own `@njit` code.

Kernels take plain arrays and write into `out`. `sgks_kernels.serial` has the same names without
threads, for use inside a `prange`.
"""

from . import serial
from ._basis import basis_matvec, basis_rmatvec
from ._csr import csr_add_normal, csr_fused, csr_matvec, csr_rmatvec, csr_workspace
from ._packing import tiles_pack
from ._qr import (
    givens_append,
    givens_apply,
    householder_append,
    householder_apply,
    solve_upper,
    solve_upper_transposed,
)
from ._sketch import sparse_sketch
from ._slices import slices_matvec, slices_pack, slices_rmatvec, slices_workspace
from ._srtt import srtt_apply, srtt_length, srtt_plan
from ._stencil import stencil_add_normal, stencil_matvec, stencil_rmatvec
from ._tiles import tiles_product

__all__ = [
    "basis_matvec",
    "basis_rmatvec",
    "csr_add_normal",
    "csr_fused",
    "csr_matvec",
    "csr_rmatvec",
    "csr_workspace",
    "givens_append",
    "givens_apply",
    "householder_append",
    "householder_apply",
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
