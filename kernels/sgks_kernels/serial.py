"""Every public kernel without threads: for a `prange` of your own, or a forked process."""

from .dense import _basis, _matrix, _qr, _small
from .grids import _convolution, _cosines, _stencil
from .projectors import _cone, _fan, _footprints, _parallel, _parallel_plan
from .sketches import _sketch, _srtt
from .sparse import _csr, _packing, _slices, _tiles

active_solve = _small.active_solve.serial
basis_matvec = _basis.basis_matvec.serial
basis_rmatvec = _basis.basis_rmatvec.serial
cone_matvec = _cone.cone_matvec.serial
cone_rmatvec = _cone.cone_rmatvec.serial
convolution_matvec = _convolution.convolution_matvec.serial
convolution_rmatvec = _convolution.convolution_rmatvec.serial
cosine_solve = _cosines.cosine_solve.serial
csr_add_normal = _csr.csr_add_normal.serial
csr_fused = _csr.csr_fused.serial
csr_matvec = _csr.csr_matvec.serial
csr_rmatvec = _csr.csr_rmatvec.serial
csr_workspace = _csr.csr_workspace.serial
dense_fused = _matrix.dense_fused.serial
fan_matvec = _fan.fan_matvec.serial
fan_rmatvec = _fan.fan_rmatvec.serial
parallel_matvec = _parallel.parallel_matvec.serial
parallel_rmatvec = _parallel.parallel_rmatvec.serial
slices_matvec = _slices.slices_matvec.serial
slices_rmatvec = _slices.slices_rmatvec.serial
sparse_sketch = _sketch.sparse_sketch.serial
srtt_apply = _srtt.srtt_apply.serial
stencil_add_normal = _stencil.stencil_add_normal.serial
stencil_matvec = _stencil.stencil_matvec.serial
stencil_rmatvec = _stencil.stencil_rmatvec.serial
tiles_product = _tiles.tiles_product.serial

# These never start a thread.
active_plan = _small.active_plan
cone_plan = _footprints.cone_plan
cone_workspace = _cone.cone_workspace
convolution_plan = _convolution.convolution_plan
cosine_plan = _cosines.cosine_plan
dense_workspace = _matrix.dense_workspace
givens_append = _qr.givens_append
givens_apply = _qr.givens_apply
householder_append = _qr.householder_append
householder_apply = _qr.householder_apply
parallel_plan = _parallel_plan.parallel_plan
parallel_workspace = _parallel_plan.parallel_workspace
slices_pack = _slices.slices_pack
slices_workspace = _slices.slices_workspace
solve_upper = _qr.solve_upper
solve_upper_transposed = _qr.solve_upper_transposed
srtt_length = _srtt.srtt_length
srtt_plan = _srtt.srtt_plan
tiles_pack = _packing.tiles_pack
