from functools import reduce

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import convolve

import sgks_kernels
from sgks_kernels.grids._transforms import FORWARD, INVERSE, cosine, fourier, real_fourier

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


@pytest.mark.parametrize("shape", SHAPES)
def test_fourier(rng, form, shape):
    image = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    modes = image.copy()
    form(fourier)(modes, True)
    assert_allclose(modes, np.fft.fft(image, axis=1), atol=1e-12)
    form(fourier)(modes, False)
    assert_allclose(modes, image, atol=1e-13)


@pytest.mark.parametrize(("count", "length"), [(1, 1), (1, 8), (101, 15), (700, 2)])
def test_real_fourier(rng, form, count, length):
    rows, back = rng.standard_normal((2, count, length))
    spectra = np.empty((count, length // 2 + 1), complex)
    form(real_fourier)(rows, spectra, True)
    assert_allclose(spectra, np.fft.rfft(rows), atol=1e-13)
    form(real_fourier)(back, spectra, False)
    assert_allclose(back, rows, atol=1e-13)


@pytest.mark.parametrize("kernels", [sgks_kernels, sgks_kernels.serial])
@pytest.mark.parametrize("shape", [(37,), (9, 41), (4, 5, 6)])
def test_the_cosine_preconditioner_inverts_a_symmetric_blur(rng, kernels, shape):
    psf = reduce(np.multiply.outer, [np.array([1.0, 3.0, 1.0])] * len(shape))
    weights, x = 1.0 + np.arange(len(shape)), rng.standard_normal(shape)
    r = convolve(convolve(x, psf), psf).ravel()  # SciPy's default border reflects.
    kernels.stencil_add_normal(np.array(shape), weights, 0.3, x.ravel(), r)
    kernels.cosine_solve(kernels.cosine_plan(psf, shape, weights, 0.3), r, out := np.empty(x.size))
    assert out == pytest.approx(x.ravel(), abs=1e-9)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap"), ("reflect",) * 2]
)
def test_the_convolution(rng, boundary, mode):
    psf, (x, y), (Ax, Aty) = rng.random((5, 3)), rng.random((2, 7, 45)), np.empty((2, 7 * 45))
    plan = sgks_kernels.convolution_plan(psf, x.shape, boundary)
    sgks_kernels.convolution_matvec(plan, x.ravel(), Ax)
    sgks_kernels.convolution_rmatvec(plan, y.ravel(), Aty)
    assert Ax == pytest.approx(convolve(x, psf, mode=mode).ravel())
    assert Ax @ y.ravel() == pytest.approx(Aty @ x.ravel())
    with pytest.raises(ValueError, match="match the plan"):
        sgks_kernels.convolution_matvec(plan, x.ravel(), Ax[1:])
