"""Sharpens frames that share a PSF and a λ. They are (frame, *grid), with NaN for a gap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._noise.spectrum import Spectrum
from .._result import Result, StopReason
from .._rules import lam_from_spectrum
from .._types import Array
from ._border import choose_border
from ._model import fit
from ._psf import Kernel

_BATCH = 2**22  # Pixels. With λ known, frames are solved for in batches of about this many.
# The spectrum of a frame shows λ only if that has this many pixels, and is this many times as wide
# as the PSF's reach. The border would otherwise fill in the zeros of the blur.
_FEWEST, _WIDE = 64**2, 20


class Sharpened(NamedTuple):
    frames: Array
    results: list[Result]
    boundary: str


def sharpen(
    frames: Array, kernel: Kernel, boundary: str | None, weights: Array | None, **options: Any
) -> Sharpened:
    """`options` are those of `solve`."""
    others = weights, *(options[name] for name in ("penalty", "fidelity", "bounds"))
    plain = all(each is None for each in others) and options["lam"] == "auto"
    large = frames[0].size >= _FEWEST and (frames.shape[1:] >= _WIDE * kernel.reach).all()
    quick, lam = plain and large and not np.isnan(frames).any(), None
    if quick or boundary is None:
        lam = lam_from_spectrum(Spectrum(frames, kernel.psf, [1.0] * kernel.psf.ndim, 1))
    if boundary is None:
        boundary = choose_border(frames, kernel, lam)
    if quick and lam:
        options["lam"] = lam
    settled = isinstance(options["lam"], float) and not (options["penalty"] or options["fidelity"])
    step = max(_BATCH // frames[0].size, 1) if settled else len(frames)
    out, results = frames.copy(), []
    for some in (slice(k, k + step) for k in range(0, len(frames), step)):
        if not np.isnan(frames[some]).all():
            own = None if weights is None else weights[some]
            out[some], result = fit(frames[some], kernel, boundary, own, **options)
            results.append(replace(result, x=np.empty(0)))
            if result.stop_reason is StopReason.INTERRUPTED and some.stop < len(frames):
                raise KeyboardInterrupt
    return Sharpened(out, results, boundary)
