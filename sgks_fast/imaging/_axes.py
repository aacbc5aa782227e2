"""Which axes of an image are blurred, and which PSF belongs to which channel.

X, Y and Z are in space. C is a channel, S a colour, T time, and Q an axis of unknown meaning.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array

_SPACE, _KNOWN = "ZYX", "ZYXCSTQ"
_FEW = 4  # An unnamed axis this short may well hold channels.
# The planes at the ends of a 3-D PSF have less than this share of its peak, or of a plane's sum.
_PEAK, _SUM = 0.2, 0.6


class Layout(NamedTuple):
    axes: str
    blurred: tuple[int, ...]  # In the order of each PSF's axes.
    apart: int | None  # The axis along which each index has its own PSF or λ.
    psfs: list[Array]  # One for all, or one for each such index.


def _ask(doubt: str, *examples: str) -> ValueError:
    return ValueError(f"{doubt}: say which with --axes, as in {' or '.join(examples)}")


def _looks_3d(psf: Array) -> bool:
    """Whether its planes fade towards both ends, as those of a stack of PSFs need not."""
    planes = psf.reshape(len(psf), -1)
    peaks, sums = planes.max(1), planes.sum(1)
    return bool(
        peaks[[0, -1]].max() < _PEAK * peaks.max() or sums[[0, -1]].max() < _SUM * sums.max()
    )


def _guessed(shape: tuple[int, ...], psf: Array, named: str) -> str:
    """Names for the unknown axes, where there is no doubt or it does not matter."""
    if set(named) == {"Q"}:
        if len(shape) == 3 and 1 < shape[-1] <= _FEW < min(shape[:2]) and shape[-1] != 3:
            raise _ask(f"the last axis of {shape} may hold channels or columns", "YXC", "ZYX")
        colour = len(shape) == 3 and shape[-1] == 3
        named = "YXS" if colour else "Q" * (len(shape) - 2) + "YX"[-len(shape) :]
    unknown = [axis for axis, letter in enumerate(named) if letter == "Q" and shape[axis] > 1]
    if "Z" in named or psf.ndim < 3 or not unknown:
        return named
    last = unknown[-1]
    as_depth, as_channel = (named[:last] + letter + named[last + 1 :] for letter in "ZC")
    lengths = [shape[axis] for axis in unknown]
    if psf.ndim == 3 and len(psf) in lengths and not _looks_3d(psf):
        raise _ask(f"the PSF may be 3-D, or one for each of {len(psf)} bands", as_depth, as_channel)
    if len(lengths) > 1 and lengths[-1] <= _FEW < lengths[-2]:
        raise _ask(f"either of the first axes of {shape} may be the depth", "ZCYX", "CZYX")
    return as_depth


def _checked(axes: str, shape: tuple[int, ...]) -> str:
    if not isinstance(axes, str) or len(axes := axes.upper()) != len(shape):
        raise ValueError(f"--axes needs a letter for each axis of {shape}, not {axes!r}")
    if set(axes) - set(_KNOWN) or any(axes.count(letter) > 1 for letter in _KNOWN[:-1]):
        raise ValueError(f"--axes takes each of {', '.join(_KNOWN[:-1])} at most once, not {axes}")
    return axes


def lay_out(shape: tuple[int, ...], psf: Array, axes: str | None, psf_axes: str | None) -> Layout:
    """Without names, a PSF's axes follow the image's, after any axis of channels."""
    names = list(_checked(psf_axes or "Q" * psf.ndim, psf.shape))
    while psf.ndim > 2 and 1 in psf.shape:
        ones = [axis for axis, n in enumerate(psf.shape) if n == 1 and names[axis] not in "YX"]
        if not ones or (names[ones[0]] == "Q" and ones[0] >= psf.ndim - 2):
            break
        psf = psf.squeeze(ones[0])
        del names[ones[0]]
    axes = _checked("Q" * len(shape) if axes is None else axes, shape)
    stacked = next((k for k, letter in enumerate(names) if letter in "CS"), None)
    if stacked == 0 and "Z" in axes and len(psf) not in shape[:-2] + shape[-1:]:
        stacked = None  # Some programs call the planes of any stack channels.
    one = psf if stacked is None else psf.take(0, stacked)
    axes = _guessed(shape, one, axes)
    space = [axis for axis, letter in enumerate(axes) if letter in _SPACE]
    batch = sorted(set(range(len(shape))) - set(space), key=lambda axis: "CSTQ".index(axes[axis]))
    while psf.ndim > len(space) and stacked is None and 1 in psf.shape:
        psf = psf.squeeze(psf.shape.index(1))
    if stacked is None and psf.ndim == len(space) + 1 and batch:  # First, or as in the image.
        place = sorted([batch[0], *space]).index(batch[0])
        stacked = place if psf.shape[place] == shape[batch[0]] != len(psf) else 0
    elif stacked is None and psf.ndim == 3 == len(space) and batch and len(psf) == shape[batch[0]]:
        stacked = None if _looks_3d(psf) or "Z" in names else 0
    elif stacked is None and not batch and psf.shape[len(space) :] == (3,):
        stacked, names = len(space), ["S"] * psf.ndim
    psfs = [psf] if stacked is None else list(np.moveaxis(psf, stacked, 0))
    apart = next((axis for axis in batch if shape[axis] == len(psfs) > 1), None)
    if apart is None and stacked is not None and names[stacked] == "S":
        psfs = [np.mean(psfs, axis=0)]  # A grey PSF that was saved in colour.
    if not 0 < psfs[0].ndim <= len(space) or (len(psfs) > 1 and apart is None):
        raise ValueError(
            f"the PSF has shape {psf.shape}, but the image has {len(space)} axes in space, and is "
            f"{axes} of shape {shape}: check the PSF, or give --axes"
        )
    letters = _SPACE[-psfs[0].ndim :] if psfs[0].ndim < len(space) else _SPACE
    if len(blurred := tuple(axis for axis in space if axes[axis] in letters)) != psfs[0].ndim:
        raise ValueError(f"a PSF of shape {psfs[0].shape} needs the axes {letters}, not {axes}")
    if apart is None and "C" in axes and shape[axes.index("C")] > 1:
        apart = axes.index("C")
    return Layout(axes, blurred, apart, psfs)
