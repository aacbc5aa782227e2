"""A PSF as a solve needs it. Its centre is the pixel that stays in place."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gamma

from .. import _checks as checks
from .._operators import Convolution
from .._types import Array
from ._offset import offset

_NO_LIGHT = "the PSF must be finite, with a positive sum"
_CORE = 0.1  # A PSF's shape is judged by its pixels above this share of the peak.
_WRAPPED = 0.3  # It wraps round if moving its corner to the middle leaves this share of its spread.
# A compact core fills this share of its ellipse, is at most this much longer than wide, and has its
# peak within this share of its radius, or this many pixels, of its centroid.
_FILLED, _LONG, _NEAR, _PIXELS = 0.6, 3.0, 0.6, 1.5
_REACH = 2.0  # Standard deviations.
_FLAT = 0.7  # With this share of the core above half of the peak, noise decides where that is.
_HALFWAY = 0.15  # Pixels. A symmetric core whose centroid is this near an edge is centred on it.
_SYMMETRIC = 0.9  # The overlap of a core with its own image through its centroid.
_EXACTLY = 0.99  # The same for a PSF that was computed.


class Kernel(NamedTuple):
    """A PSF whose sum is 1, without margins of zeros. `said` places its centre as it was given."""

    psf: Array
    centre: tuple[int, ...]
    said: str
    offset: float = 0.0  # What was taken off, in the PSF's own units.
    beyond: Any = 0.0  # How far the true centre lies past `centre`, along each axis.

    @property
    def reach(self) -> Array:
        """How far it carries light along each axis. Squares keep a faint halo from counting."""
        squares = self.psf**2
        places: tuple[Array, ...] = np.ix_(*map(np.arange, squares.shape))
        moments = [
            np.sum(squares * (k - at) ** 2) for k, at in zip(places, self.centre, strict=True)
        ]
        return np.asarray(np.ceil(_REACH * np.sqrt(moments / squares.sum())), int)


def _core(psf: Array) -> tuple[Array, Array, Array, Array]:
    """Its pixels' places and values, and its centroid and covariance."""
    places = np.argwhere(inside := psf >= _CORE * psf.max())
    centroid = np.average(places, 0, values := psf[inside])
    return (
        places,
        values,
        centroid,
        (places - centroid).T * values @ (places - centroid) / values.sum(),
    )


def _wraps(psf: Array) -> bool:
    """Whether it is in the order of an FFT, with its centre at the first pixel."""
    plain, moved = (np.trace(_core(each)[3]) for each in (psf, np.fft.fftshift(psf)))
    return bool(moved < plain * (1.0 if psf.flat[0] == psf.max() else _WRAPPED) - 1e-9)


def _peak(psf: Array) -> tuple[int, ...]:
    return Convolution(psf, psf.shape, centre="peak").centre


def _is_compact(psf: Array) -> bool:
    places, values, centroid, spread = _core(psf)
    own = np.atleast_2d(np.cov(places.T, bias=True)) + np.eye(psf.ndim) / 12
    ball = (np.pi * (psf.ndim + 2)) ** (psf.ndim / 2) / gamma(psf.ndim / 2 + 1)
    widths = np.linalg.eigvalsh(own[-2:, -2:])  # A microscope's PSF is long in depth.
    off = np.linalg.norm(np.subtract(_peak(psf), centroid))
    return bool(
        len(places) >= _FILLED * ball * np.linalg.det(own) ** 0.5
        and widths[-1] <= _LONG**2 * widths[0]
        and off <= max(_PIXELS, _NEAR * np.trace(spread) ** 0.5)
        and np.mean(values > psf.max() / 2) <= _FLAT
    )


def _symmetric_about(psf: Array, overlap: float = _SYMMETRIC) -> Array | None:
    """The pixel, or the point between pixels, that mirrors its core onto itself."""
    places, values, centroid, _ = _core(psf)
    opposite = np.rint(2 * centroid).astype(int) - places
    there = ((opposite >= 0) & (opposite < psf.shape)).all(1)
    shared = np.minimum(values[there], psf[tuple(opposite[there].T)]).sum()
    return np.asarray(np.rint(2 * centroid) / 2) if shared > overlap * values.sum() else None


def _between(psf: Array, index: tuple[int, ...]) -> Array:
    """From that pixel to a centre of symmetry on its edge.

    That must be the middle of an array of even size, or else be beyond doubt: the PSF of a survey
    is centred on its middle pixel, however lopsided it is.
    """
    if (point := _symmetric_about(psf)) is None or np.abs(point - index).max() > 0.5:
        return np.zeros(psf.ndim)
    meant = (2 * point + 1 == psf.shape) | (_symmetric_about(psf, _EXACTLY) is not None)
    return np.asarray((point - index) * meant * (np.abs(_core(psf)[2] - point) <= _HALFWAY))


def _found(psf: Array) -> tuple[tuple[int, ...], str]:
    if _is_compact(psf):
        return _peak(psf), "its peak"
    places, middle = _core(psf)[0], np.array(psf.shape) // 2
    if (point := _symmetric_about(psf)) is not None:
        why = "its centre of symmetry"
    elif ((places.min(0) <= middle) & (middle <= places.max(0))).all():
        point, why = middle, "the middle of its array, since it has no compact peak"
    else:
        point, why = (places.min(0) + places.max(0)) / 2, "the middle of its extent"
    return tuple(np.clip(middle, np.floor(point), np.ceil(point)).astype(int).tolist()), why


def kernel(psf: Array, centre: Any) -> Kernel:
    """`centre` is None, "peak", "middle" or an index."""
    if not np.isfinite(psf).all() or not psf.max() > 0:
        raise ValueError(_NO_LIGHT)
    named = isinstance(centre, str) and checks.choice(centre, "--psf-centre", ("peak", "middle"))
    half = np.array(psf.shape) // 2
    rough = psf - np.median(psf) if np.median(psf) < psf.max() / 2 else psf
    shift = half * (wraps := named != "middle" and _wraps(rough))
    psf = np.roll(psf, shift, range(psf.ndim))
    if not (psf := psf - (level := offset(psf))).sum() > 0:
        raise ValueError(_NO_LIGHT)
    psf = psf / psf.sum()
    if named == "peak":
        index, why = _peak(psf), "its peak"
    elif named or (wraps and centre is None):
        index, why = tuple(half), "its corner" if wraps else "the middle of its array"
    elif centre is None:
        index, why = _found(psf)
    else:
        given = Convolution(psf, psf.shape, centre=centre).centre
        index, why = tuple((given + shift) % psf.shape), "as given"
    place = (index - shift) % psf.shape
    if (beyond := _between(psf, index) * (centre is None)).any():
        place, why = place + beyond, "its centre of symmetry, and is moved onto a pixel"
    said = f"{tuple(place.tolist())}, {why}"
    places = np.vstack([np.argwhere(psf), index])
    inner = psf[tuple(map(slice, places.min(0), places.max(0) + 1))]
    said += "; it wraps round" * wraps
    return Kernel(inner, tuple((index - places.min(0)).tolist()), said, level, beyond)


def rescaled(kernel: Kernel, scales: Array) -> Kernel:
    """From pixels that are so many times as wide as the image's. Its centre is then on a pixel."""
    from scipy.interpolate import CubicSpline

    psf, centre = kernel.psf, list(kernel.centre)
    beyond = np.broadcast_to(kernel.beyond, psf.ndim)
    for axis in np.flatnonzero((scales != 1) | (beyond != 0)):
        edges = (np.arange(psf.shape[axis] + 1) - centre[axis] - beyond[axis] - 0.5) * scales[axis]
        sums = np.cumsum(np.insert(psf, 0, 0.0, axis), axis)
        new = np.arange(np.floor(edges[0] + 0.5), np.ceil(edges[-1] + 0.5) + 1) - 0.5
        psf = np.diff(CubicSpline(edges, sums, axis)(new.clip(edges[0], edges[-1])), axis=axis)
        centre[axis] = int(-0.5 - new[0])
    return kernel._replace(psf=psf, centre=tuple(centre), beyond=0.0)
