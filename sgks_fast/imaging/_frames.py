"""Sharpens frames that share a PSF and a λ. They are (frame, *grid), with NaN for a gap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._noise.spectrum import Spectrum
from .._operators import Convolution, Slices
from .._result import Result, StopReason
from .._rules import lam_from_spectrum
from .._types import Array
from ._border import choose_border
from ._highlights import Highlights
from ._model import fit
from ._psf import Kernel

_BATCH = 2**22  # Pixels. With λ known, frames are solved for in batches of about this many.
# The spectrum of a frame shows λ only if that has this many pixels, and is this many times as wide
# as the PSF's reach. The border would otherwise fill in the zeros of the blur.
_FEWEST, _WIDE = 64**2, 20
_FEW_GAPS = 0.05  # The share of a frame that may be left out around highlights, for its spectrum.
_LEAST_LAM = 1e-3  # For the scene around a highlight, which would otherwise explain its flanks.
_SHORT = 0.02  # A fit is below the ceiling if it lacks this share of the data's range.


class Sharpened(NamedTuple):
    frames: Array
    results: list[Result]
    boundary: str


def _in_batches(
    frames: Array,
    kernel: Kernel,
    boundary: str,
    weights: Array | None,
    points: Array | None,
    **options: Any,
) -> Sharpened:
    settled = isinstance(options["lam"], float) and not (options["penalty"] or options["fidelity"])
    step = max(_BATCH // frames[0].size, 1) if settled else len(frames)
    out, results = frames.copy(), []
    for some in (slice(k, k + step) for k in range(0, len(frames), step)):
        if not np.isnan(frames[some]).all():
            own, options["reference"] = (None if v is None else v[some] for v in (weights, points))
            out[some], result = fit(frames[some], kernel, boundary, own, **options)
            results.append(replace(result, x=np.empty(0)))
            if result.stop_reason is StopReason.INTERRUPTED:
                break
    return Sharpened(out, results, boundary)


def sharpen(
    frames: Array, kernel: Kernel, boundary: str | None, weights: Array | None, **options: Any
) -> Sharpened:
    """`options` are those of `solve`."""
    others = weights, *(options[name] for name in ("penalty", "fidelity", "bounds"))
    plain = all(each is None for each in others) and options["lam"] == "auto"
    large = frames[0].size >= _FEWEST and (frames.shape[1:] >= _WIDE * kernel.reach).all()
    highlights = Highlights(frames, kernel)
    calm, lam = highlights.without_flanks() if highlights else frames, None
    quick = plain and large and np.isnan(calm).mean() <= _FEW_GAPS * bool(highlights)
    if quick or boundary is None or highlights:
        lam = lam_from_spectrum(Spectrum(calm, kernel.psf, [1.0] * kernel.psf.ndim, 1))
    boundary = boundary or choose_border(calm, kernel, lam)
    if quick and lam:
        options["lam"] = lam
    points = highlights.light(max(lam or 0.0, _LEAST_LAM)) if highlights else None
    return _in_batches(frames, kernel, boundary, weights, points, **options)


def sharpen_clipped(
    frames: Array,
    clipped: Array,
    kernel: Kernel,
    boundary: str | None,
    weights: Array | None,
    **options: Any,
) -> Sharpened:
    """A `clipped` pixel says only that the light is no less. It counts where the fit has less."""
    found = sharpen(np.where(clipped, np.nan, frames), kernel, boundary, weights, **options)
    if not (clipped.any() and all(result.converged for result in found.results)):
        return found
    blur = Slices(Convolution(kernel.psf, frames.shape[1:], centre=kernel.centre), len(frames))
    fitted = blur._times(np.nan_to_num(found.frames).ravel()).reshape(frames.shape)
    lacking = np.where(clipped, frames - fitted, 0.0)
    if lacking.max() <= _SHORT * (np.nanmax(frames) - np.nanmin(frames)):
        return found
    options["lam"] = found.results[0].lam
    return sharpen(
        np.where(clipped & (lacking <= 0), np.nan, frames),
        kernel,
        found.boundary,
        weights,
        **options,
    )
