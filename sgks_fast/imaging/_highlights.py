"""The bright cores that saturation or a mask hides. Frames are (frame, *grid), with NaN for a gap.

Their flanks would decide λ, and their height would make the whole picture ring. So each is fitted
to its flanks first, and the penalty is of the picture without them.
"""

from itertools import product

import numpy as np
import scipy.fft
from scipy import ndimage

from sgks_kernels.grids._cosines import blur_spectrum

from .._operators.differences import Differences
from .._types import Array
from ._psf import Kernel

_SAMPLE = 2**18
_RANGE = 10, 90  # The percentiles between which the ordinary scene lies.
_NEAR_THE_TOP = 0.3  # A highlight reaches this share of the way to the brightest pixel.
_FLANKS, _AROUND = 2, 4  # Times the PSF's reach: as far as they count, and as far as is fitted.
_RIM = 2  # Pixels around a core, over which its light may fade.
_MOST = 2**23  # Pixels of a core, times those around it. A larger one is no point, but a sky.
_SMOOTHINGS = np.geomspace(1e-12, 1e2, 43)  # Over the strongest pull of the flanks on a core.


def _faces(frames: Array) -> Array:
    return np.asarray(ndimage.generate_binary_structure(frames.ndim - 1, 1)[None])


def _cores(frames: Array) -> Array:
    """Gaps whose rim is far brighter than the scene; and then whatever is as bright.

    A gap that is all edge, as a dead pixel or column is, hides nothing.
    """
    if not (gaps := np.isnan(frames)).any() or gaps.all():
        return np.zeros(frames.shape, bool)
    low, high = np.percentile(frames[~gaps][:: -(-frames.size // _SAMPLE)], _RANGE)
    level = max(2 * high - low, high + _NEAR_THE_TOP * (np.nanmax(frames) - high))
    labels, count = _labelled(gaps)
    rims = ndimage.maximum_filter(labels, (1, *[3] * (frames.ndim - 1))) * ~gaps
    on, values = rims[rims > 0], frames[rims > 0]
    bright = np.bincount(on, values - level, count + 1) > 0
    inner = labels[ndimage.binary_erosion(gaps, _faces(gaps), border_value=1)]
    bright &= np.bincount(inner, minlength=count + 1) > 0
    return np.asarray(bright[labels] | ((frames > level) & bright.any()))


def _labelled(mask: Array) -> tuple[Array, int]:
    touching = np.zeros([3] * mask.ndim, bool)
    touching[1] = True
    labels, count = ndimage.label(mask, touching)
    return labels, count


def _images(kernel: Kernel, places: Array, box: tuple[slice, ...], grid: tuple[int, ...]) -> Array:
    """Within the box, of a point at each place and its reflections in the border."""
    out = np.zeros((len(places), *(side.stop - side.start for side in box)))
    starts, sizes = np.array([side.start for side in box]), np.array(kernel.psf.shape)
    for image, place in zip(out, places, strict=True):
        for point in product(
            *((k, -1 - k, 2 * n - 1 - k) for k, n in zip(place, grid, strict=True))
        ):
            corner = point - starts - kernel.centre
            first, end = np.maximum(corner, 0), np.minimum(corner + sizes, image.shape)
            if (first < end).all():
                part = kernel.psf[tuple(map(slice, first - corner, end - corner))]
                image[tuple(map(slice, first, end))] += part
    return out


def _roughness(core: Array) -> Array:
    """A root of the penalty on a core's light: of its differences, over its depth in the core.

    So the light fades towards the rim, and leaves no ring there.
    """
    from scipy.sparse.linalg import LaplacianNd

    inside = np.flatnonzero(core)
    laplacian = LaplacianNd(core.shape).tosparse().tocsr()[inside][:, inside].toarray()
    root = np.linalg.cholesky(-laplacian.astype(float))
    return np.asarray(root / ndimage.distance_transform_edt(core)[core][:, None])


def _smoothing(R: Array, root: Array, count: int) -> Array:
    """The penalty's rows, at the weight that makes the `count` data most likely.

    A star is then left sharp, while a lamp or a nucleus does not break up into points.
    """
    _, pulls, modes = np.linalg.svd(np.linalg.solve(root, R[:, :-1].T), full_matrices=False)
    parts, weights = modes @ R[:, -1], _SMOOTHINGS * (pulls[0] ** 2 or 1.0)
    kept = 1 / (1 + pulls**2 / weights[:, None])
    rest = np.sum((R[:, -1] - parts @ modes) ** 2) + np.finfo(float).tiny
    unlikely = count * np.log(rest + kept @ parts**2) - np.log(kept).sum(1)
    return np.asarray(np.sqrt(weights[unlikely.argmin()]) * root.T)


def _fitted(data: Array, core: Array, images: Array, kernel: Kernel, lam: float) -> Array:
    """The light of each point. The rest of the scene is solved for by cosine transforms."""
    from scipy.optimize import nnls

    gaps, axes = np.argwhere(np.isnan(data)), range(1, data.ndim + 1)
    units = np.zeros((len(gaps), *data.shape))
    units[np.arange(len(gaps)), *gaps.T] = 1.0
    rough = lam * Differences(data.shape, (1.0,) * data.ndim, 1).spectrum()
    left = np.sqrt(rough / (rough + blur_spectrum(kernel.psf, data.shape) + 1e-300))
    columns = np.concatenate([units, images, np.nan_to_num(data)[None]])
    columns = (scipy.fft.dctn(columns, axes=axes, norm="ortho") * left).reshape(len(columns), -1)
    R = np.asarray(np.linalg.qr(columns.T, mode="r"))
    R = R[len(gaps) :, len(gaps) :]  # Any value may be in a gap.
    ridge = _smoothing(R, _roughness(core), data.size - len(gaps))
    goal = np.append(R[:, -1], np.zeros(len(images)))
    return np.asarray(nnls(np.vstack([R[:, :-1], ridge]), goal, maxiter=100 * len(images))[0])


class Highlights:
    """False if there are none."""

    def __init__(self, frames: Array, kernel: Kernel) -> None:
        self._frames, self._kernel, self._cores = frames, kernel, _cores(frames)

    def __bool__(self) -> bool:
        return bool(self._cores.any())

    def without_flanks(self) -> Array:
        near = ndimage.maximum_filter(self._cores, (1, *(2 * _FLANKS * self._kernel.reach + 1)))
        return (
            self._frames
            if (near | np.isnan(self._frames)).all()
            else np.where(near, np.nan, self._frames)
        )

    def light(self, lam: float) -> Array:
        """What each pixel of a core has beyond the scene around it."""
        cores = ndimage.binary_dilation(self._cores, _faces(self._cores), _RIM)
        (labels, _), grid = _labelled(cores), self._frames.shape[1:]
        out, margins = np.zeros(self._frames.shape), _AROUND * np.maximum(self._kernel.reach, 1)
        for label, (frame, *sides) in enumerate(ndimage.find_objects(labels), 1):
            box = tuple(
                slice(max(s.start - k, 0), min(s.stop + k, n))
                for s, k, n in zip(sides, margins, grid, strict=True)
            )
            data, near = self._frames[frame.start][box], labels[frame.start][box]
            if near.all() or (np.count_nonzero(near) + np.isnan(data).sum()) * data.size > _MOST:
                continue
            places = np.argwhere(near) + [side.start for side in box]
            images = _images(self._kernel, places, box, grid)
            light = _fitted(data, near > 0, images, self._kernel, lam)
            out[frame.start][box][near == label] = light[near[near > 0] == label]
        return out
