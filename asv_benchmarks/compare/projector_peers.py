"""Other projectors. Each function returns one that applies A and then Aᵀ, set up beforehand."""

from importlib.util import find_spec

import numpy as np
import scipy.fft


def finufft_pair(image, angles):
    """The Fourier slice theorem on finufft, at its fastest settings that keep three digits."""
    import finufft

    size, turns = len(image), np.radians(angles)[:, None]
    period = 2 * scipy.fft.next_fast_len(int(0.61 * size) + 2, real=True)
    omega = 2 * np.pi / period * np.arange(period // 2)
    points = [np.float32(omega * side).ravel() for side in (-np.sin(turns), np.cos(turns))]
    shift = np.exp(-0.5j * (sum(points).reshape(len(turns), -1) + omega * (size - 1))).astype("c8")
    plan = finufft.Plan(2, image.shape, eps=1e-3, isign=-1, dtype="complex64", upsampfac=1.25)
    plan.setpts(*points)
    single, back = image.astype("f4"), shift.conj()

    def pair():
        lines = plan.execute(single.astype("c8")).reshape(shift.shape) * shift
        views = scipy.fft.irfft(lines, period, workers=-1)[:, :size]
        lines = scipy.fft.rfft(views, period, workers=-1)[:, :-1] * back
        return plan.execute_adjoint(lines.ravel()).real

    return pair


def _astra_projector(size, angles):
    import astra

    rays = astra.create_proj_geom("parallel", 1.0, size, np.radians(angles))
    return astra.create_projector("linear", rays, astra.create_vol_geom(size, size))


def astra_pair(image, angles):
    import astra

    A, single = astra.OpTomo(_astra_projector(len(image), angles)), image.astype("f4")
    return lambda: A.BP(A.FP(single))


def astra_fbp(sinogram, angles):
    import astra

    A = astra.OpTomo(_astra_projector(sinogram.shape[1], angles))
    return A.reconstruct("FBP", sinogram.astype("f4"))


def _rtk(cells, angles, distance):
    """With a cell for each voxel. RTK's rays end at the detector, so it is behind the volume."""
    import itk
    from itk import RTK

    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in angles:
        geometry.AddProjection(distance, 2 * distance, -float(angle))  # It turns the other way.

    def image(array, step=1.0):
        made = itk.image_from_array(array.astype("f4", "C"))
        made.SetOrigin([step * (1 - cells) / 2] * 3)
        made.SetSpacing([step] * 3)
        return made

    return RTK, geometry, itk.Image[itk.F, 3], image


def rtk_solver(integrals, angles, distance, steps=0):
    """FDK; or that many conjugate gradients with Joseph's pair."""
    cells = integrals.shape[2]
    RTK, geometry, kind, image = _rtk(cells, angles, distance)
    views, ones = image(integrals, 2.0), image(np.ones(integrals.shape), 2.0)
    zeros = image(np.zeros((cells,) * 3))
    kind = (
        RTK.ConjugateGradientConeBeamReconstructionFilter[kind]
        if steps
        else RTK.FDKConeBeamReconstructionFilter[kind]
    )

    def run():
        solver = kind.New()
        solver.SetInput(0, zeros)
        solver.SetInput(1, views)
        solver.SetGeometry(geometry)
        if steps:
            solver.SetInput(2, ones)
            solver.SetNumberOfIterations(steps)
            solver.SetDisableDisplacedDetectorFilter(True)
            solver.SetBackProjectionFilter(solver.BackProjectionType_BP_JOSEPH)
        else:
            solver.GetRampFilter().SetTruncationCorrection(0.2)
        solver.Update()
        return np.array(solver.GetOutput()).swapaxes(0, 1)[:, ::-1]

    return run


def rtk_pair(volume, angles, distance):
    """Joseph's matched pair."""
    RTK, geometry, kind, image = _rtk(len(volume), angles, distance)

    def product(filter_type, out, given):
        step = filter_type[kind, kind].New()
        step.SetInput(0, out)
        step.SetInput(1, given)
        step.SetGeometry(geometry)
        step.Update()
        return step.GetOutput()

    def pair(given=image(volume)):  # noqa: B008
        shape = len(angles), *volume.shape[1:]
        views = product(RTK.JosephForwardProjectionImageFilter, image(np.zeros(shape), 2.0), given)
        return product(RTK.JosephBackProjectionImageFilter, image(0 * volume), views)

    return pair


PARALLEL = {
    name: pair
    for name, module, pair in (("finufft", "finufft", finufft_pair), ("ASTRA", "astra", astra_pair))
    if find_spec(module)
}
CONE = {"RTK": rtk_pair} if find_spec("itk") else {}
CONE_SOLVERS = {"RTK's FDK": 0, "RTK's CG, 10 steps": 10} if CONE else {}
