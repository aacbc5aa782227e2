"""Every public kernel without threads: for a `prange` of your own, or a forked process."""

from . import _basis, _csr, _packing, _qr, _sketch, _slices, _srtt, _stencil, _tiles

basis_matvec = _basis.basis_matvec.serial
basis_rmatvec = _basis.basis_rmatvec.serial
csr_add_normal = _csr.csr_add_normal.serial
csr_fused = _csr.csr_fused.serial
csr_matvec = _csr.csr_matvec.serial
csr_rmatvec = _csr.csr_rmatvec.serial
csr_workspace = _csr.csr_workspace.serial
slices_matvec = _slices.slices_matvec.serial
slices_rmatvec = _slices.slices_rmatvec.serial
sparse_sketch = _sketch.sparse_sketch.serial
srtt_apply = _srtt.srtt_apply.serial
stencil_add_normal = _stencil.stencil_add_normal.serial
stencil_matvec = _stencil.stencil_matvec.serial
stencil_rmatvec = _stencil.stencil_rmatvec.serial
tiles_product = _tiles.tiles_product.serial

# These never start a thread.
givens_append = _qr.givens_append
givens_apply = _qr.givens_apply
householder_append = _qr.householder_append
householder_apply = _qr.householder_apply
slices_pack = _slices.slices_pack
slices_workspace = _slices.slices_workspace
solve_upper = _qr.solve_upper
solve_upper_transposed = _qr.solve_upper_transposed
srtt_length = _srtt.srtt_length
srtt_plan = _srtt.srtt_plan
tiles_pack = _packing.tiles_pack
