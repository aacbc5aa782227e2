"""Looks at the true Hessian M + S, where the residual's curvature S may cancel the tangent's M.

Gauss–Newton's steps then understate the way to go, or come to rest at a saddle. A few Lanczos steps
find the flattest direction. Each takes a product with S, from the Jacobian at a point close by.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .dense import Quadratic

_HARMLESS = 0.1  # S is ignored if it has shown less than this share of M's least curvature.
_FEWEST, _MOST = 2, 20  # Lanczos steps.
_STIFF = 0.3  # They end once this share of M's curvature is sure to be left.
_CLOSE = 1e-5  # Of x, for a difference of Jacobians.
_PROBES = 0.03, -0.03, 0.003, -0.003  # Of x, along a direction that is flat.
_WORTH = 1e-3  # Of x. A shorter Newton step is not tried.


def explored(
    tangent: Quadratic, T: Array, product: Callable[[Array], Array | None], seen: float, size: float
) -> tuple[Array, list[Array]] | None:
    """S, as far as it was measured, and steps that may lead lower. None if S is harmless.

    `tangent` is for the coefficients of the columns of T. `seen` is the size that S has shown.
    """
    W, slopes = tangent.whitened()
    if not (W := T @ W).size or not size or seen * np.linalg.norm(W, 2) ** 2 < _HARMLESS:
        return None
    v = np.random.default_rng(0).standard_normal(slopes.size) / slopes.size**0.5
    v, V, images = v + slopes / (np.linalg.norm(slopes) or 1.0), [], []
    for count in range(1, min(_MOST, slopes.size) + 1):
        V.append(v / np.linalg.norm(v))
        h = _CLOSE * size / np.linalg.norm(s := W @ V[-1])
        if (image := product(h * s)) is None:
            return None
        images.append(image / h)
        Q, SQ = np.array(V), np.array(images) @ W
        values, vectors = np.linalg.eigh((Q @ SQ.T + SQ @ Q.T) / 2)
        v = SQ[-1] - SQ[-1] @ Q.T @ Q
        v -= v @ Q.T @ Q
        doubt = 2 * np.linalg.norm(v) * abs(vectors[-1, 0])
        if not v.any() or (count >= _FEWEST and 1 + values[0] - doubt > _STIFF):
            return None
    axes, pulls = W @ Q.T @ vectors, vectors.T @ images
    newton = -axes @ (slopes @ Q.T @ vectors / np.abs(1 + values))
    length, flattest = np.linalg.norm(newton), axes[:, 0] / np.linalg.norm(axes[:, 0])
    steps = [newton * min(1.0, _PROBES[0] * size / length)] if length > _WORTH * size else []
    S = pulls.T / np.minimum(values, -_HARMLESS) @ (pulls * (values < -_HARMLESS)[:, None])
    return S, steps + [share * size * flattest for share in _PROBES]
