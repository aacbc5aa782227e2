"""A penalty for photon counts, which weighs each difference against the brightness there.

Under a plain gradient a few bright stars cost more than all the rest, and so decide λ alone.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter, maximum_filter

from .._operators import Convolution, Gradient
from .._types import Array

_CALM, _AROUND = 0.7, 3  # Pixels: the σ that calms the noise, and the width that a peak counts for.


def relative_gradient(counts: Array, blur: Convolution, gradient: Gradient) -> Any:
    """For counts (frame, *shape). Up to their median brightness, it is the gradient itself."""
    axes, usual = range(1, counts.ndim), float(np.nanmedian(counts))
    calm = gaussian_filter(np.nan_to_num(counts, nan=usual), _CALM, axes=axes)
    bright = maximum_filter(calm, _AROUND, axes=axes)
    margins = [
        (0, 0),
        *((s.start, n - s.stop) for s, n in zip(blur.inside, blur.grid, strict=True)),
    ]
    bright = np.pad(bright / max(np.median(bright), 1.0), margins, "edge")
    matrix = gradient.tocsr()
    return sp.diags_array(1 / np.maximum(abs(matrix) @ bright.ravel() / 2, 1)) @ matrix
