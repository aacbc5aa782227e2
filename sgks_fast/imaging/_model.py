"""One solve for frames (frame, *grid) that share a PSF, with NaN for a gap."""

from typing import Any

import numpy as np

from .._operators import Convolution, Gradient, Slices
from .._result import Result
from .._runtime.interrupts import salvaged
from .._solve import solve
from .._types import Array
from ._brightness import relative_gradient
from ._psf import Kernel


def fit(
    frames: Array, kernel: Kernel, boundary: str, weights: Array | None, **options: Any
) -> tuple[Array, Result]:
    """x within the frame. After Ctrl-C, the result is the last iterate."""
    count = len(frames)
    blur = Convolution(kernel.psf, frames.shape[1:], boundary, centre=kernel.centre)
    A: Any = Slices(blur, count) if count > 1 else blur
    L: Any = (
        Gradient((count, *blur.grid), (0, *[1] * len(blur.grid)))
        if count > 1
        else Gradient(blur.grid)
    )
    if options.pop("relative", False):
        L = relative_gradient(frames, blur, L)
    if (points := options.get("reference")) is not None:
        margins = ((s.start, n - s.stop) for s, n in zip(blur.inside, blur.grid, strict=True))
        options["reference"] = np.pad(points, [(0, 0), *margins]).ravel()
    if (gaps := np.isnan(frames)).any():
        weights = ~gaps if weights is None else weights * ~gaps
    result = salvaged(solve, A, frames, L, weights=weights, **options)
    return result.x.reshape(count, *blur.grid)[:, *blur.inside], result
