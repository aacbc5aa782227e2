import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal

from sgks_kernels._cosine import FORWARD, INVERSE, cosine

SHAPES = [(1, 1, 1), (1, 211, 1), (3, 20, 101), (700, 9, 1), (17, 31, 5), (2, 2, 1030)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_cosine(rng, shape, dtype, error):
    image = rng.standard_normal(shape, dtype)
    threaded, serial = image.copy(), image.copy()
    cosine(threaded, FORWARD)
    cosine.serial(serial, FORWARD)
    assert_array_equal(threaded, serial)
    assert_allclose(threaded, scipy.fft.dct(image, axis=1, norm="ortho"), atol=error)
    cosine(threaded, INVERSE)
    assert_allclose(threaded, image, atol=error)
