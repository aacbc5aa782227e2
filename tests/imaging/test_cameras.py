"""A camera's offset and ceiling, filled borders, and enlarged images."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from rigs import PSFS, patches, photographed
from sgks_fast import Convolution, Gradient, Poisson, problems, solve
from sgks_fast.imaging import deblur
from sgks_fast.imaging._ceiling import ceiling
from sgks_fast.imaging._filled import filled
from sgks_fast.imaging._highlights import Highlights
from sgks_fast.imaging._offset import offset
from sgks_fast.imaging._psf import kernel

pytestmark = pytest.mark.filterwarnings("ignore:the faint parts")
SCENE, PSF = patches((96, 96)), PSFS["Gaussian"]
IMAGE = photographed(SCENE, PSF)


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("name", PSFS)
@pytest.mark.parametrize("level", [-0.01, 0, 0.003, 0.2])
def test_the_offset_is_told_from_the_wings(rng, name, level):
    psf = PSFS[name]
    assert offset(psf) == 0
    assert abs(offset(rng.normal(psf + level, 2e-4)) - level) * psf.size < 0.015 * psf.sum()


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((5, 5)),
        np.outer([1.0, 2, 1], [1, 2, 1]),
        PSF[9:-9, 9:-9],
        problems.motion_psf(),
        np.hanning(9),
    ],
)
def test_a_drawn_psf_has_none(psf):
    assert offset(psf) == 0


def test_nor_have_the_measured_ones(data):
    assert not any(
        map(offset, [fits.getdata(data / "hst_psf.fits"), *fits.getdata(data / "hsc_psfs.fits")])
    )


@pytest.mark.parametrize("arrange", [np.asarray, np.fft.ifftshift])
def test_a_bead_on_an_offset(rng, arrange):
    result = deblur(IMAGE, arrange(rng.normal(500 + 3000 * PSF, 1)))
    assert said(result, "offset of 500")
    assert norm(result.image - SCENE) < 1.02 * norm(deblur(IMAGE, PSF).image - SCENE)


@pytest.mark.parametrize("scale", [0.4, 1.5, (1, 2)])
def test_a_psf_with_other_pixels(scale):
    y, x = np.mgrid[-24:25, -24:25] * np.broadcast_to(scale, 2)[:, None, None]
    result = deblur(IMAGE, np.exp(-(x**2 + y**2) / (2 * 1.8**2)), psf_scale=scale)
    assert said(result, "resampled")
    assert norm(result.image - SCENE) < 1.15 * norm(deblur(IMAGE, PSF).image - SCENE)


def glints():
    scene = SCENE.copy()
    scene[[20, 70], [30, 61]] = 2e5, 6e5
    image = np.minimum(photographed(scene, PSF), 3000)
    return scene, image, ~ndimage.binary_dilation(image == 3000, iterations=4)


@pytest.mark.parametrize("masked", [False, True])
def test_highlights_spoil_neither_lam_nor_the_rest(masked):
    scene, image, away = glints()
    result = deblur(np.where(masked & (image == 3000), np.nan, image), PSF)
    assert said(result, f"{np.sum(image == 3000)} pixels are saturated at 3000") != masked
    assert result.converged
    assert norm((result.image - scene)[away]) < 1.15 * norm(
        (deblur(IMAGE, PSF).image - SCENE)[away]
    )
    assert result.image[64:77, 55:68].sum() == pytest.approx(scene[64:77, 55:68].sum(), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "height"), [(1, 4e4), (3, 3e4), (6, 6e3)])
def test_a_saturated_lamp_does_not_break_up_into_points(width, height):
    scene = SCENE + height * np.exp(-(np.hypot(*np.ogrid[-40.3:55, -50.6:45]) ** 2) / width**2 / 2)
    image = np.minimum(photographed(scene, PSF), 3000)
    assert norm(deblur(image, PSF).image - scene) < 0.4 * norm(image - scene)


def test_a_dead_pixel_or_column_on_a_star_hides_no_highlight():
    image = photographed(glints()[0], PSF)[None]
    image[0, 70, 61] = image[0, :, 30] = np.nan
    assert not Highlights(image, kernel(PSF, None))
    image[0, 69:72, 60:63] = np.nan
    assert Highlights(image, kernel(PSF, None))


@pytest.mark.parametrize("shape", [(90,), (1, 90), (20, 24, 24)])
def test_a_highlight_in_a_frame_of_any_shape(shape):
    scene, psf = patches(shape) / 2, np.zeros([min(n - 1 | 1, 11) for n in shape])
    psf[tuple(n // 2 for n in psf.shape)], scene[tuple(n // 3 for n in shape)] = 1, 1e5
    psf = ndimage.gaussian_filter(psf, 1.2)
    image = np.minimum(photographed(scene, psf), 1000)
    result = deblur(image, psf, saturation=1000, axes="ZYX"[-len(shape) :])
    assert result.converged and norm(result.image - scene) < norm(image - scene)


def test_the_ceiling_can_be_given_or_denied():
    image = glints()[1]
    assert said(deblur(image, PSF, saturation=2500, lam=0.01), f"{np.sum(image >= 2500)} pixels")
    assert not said(deblur(image, PSF, saturation=np.inf, lam=0.01), "saturated")
    with pytest.raises(ValueError, match="every pixel"):
        deblur(image, PSF, saturation=0)


@pytest.mark.slow
def test_a_clipped_sky_stays_white():
    scene = SCENE / 5
    scene[:40] = 300
    result = deblur(np.minimum(photographed(scene, PSF, 1).round(), 255), PSF)
    assert result.converged and result.image[:34].min() > 250
    assert norm((result.image - scene)[46:]) < norm((photographed(scene, PSF, 1) - scene)[46:])


def test_no_ceiling_is_seen_where_there_is_none(rng):
    drawing = photographed(np.pad(np.ones((40, 40)), 20), np.ones((3, 3)), 0).round(6)
    for image in (
        IMAGE,
        IMAGE.round(),
        rng.poisson(0.05, (90, 90)),
        rng.poisson(IMAGE / 50),
        drawing,
    ):
        assert ceiling(image[None].astype(float)) is None


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, 550, 4000])
@pytest.mark.parametrize("how", ["turned", "shifted"])
def test_a_filled_border_is_not_data(value, how):
    def moved(image, value):
        if how == "shifted":
            return np.pad(image[:-1, 5:], ((1, 0), (0, 5)), constant_values=value)
        return ndimage.rotate(image, 12, reshape=False, order=1, mode="grid-constant", cval=value)

    scene, image, gaps = moved(SCENE, 0), moved(IMAGE, value), np.isnan(moved(IMAGE, np.nan))
    got, want = deblur(image, PSF), deblur(np.where(gaps, np.nan, image), PSF)
    inside = ~ndimage.binary_dilation(gaps, iterations=5)
    assert said(got, "filled with a constant") and got.image[0, 0] == value
    assert norm((got.image - scene)[inside]) < 1.1 * norm((want.image - scene)[inside])


@pytest.mark.parametrize(("width", "reach"), [(0.7, 1), (1.2, 2), (1.8, 3)])
def test_a_dark_background_is(rng, width, reach):
    light = ndimage.gaussian_filter(np.pad(SCENE[:40, :40], 28), width)
    for image in (
        light,
        light.round(),
        rng.poisson(light),
        *(rng.poisson(light / k) for k in (10, 50, 100, 200, 1000)),
        rng.normal(light, 3).clip(0),
    ):
        assert not filled(image[None].astype(float), reach).any()


@pytest.mark.parametrize(("zoom", "order"), [(2, 1), (2, 3), (3, 1)])
def test_an_enlarged_image_under_a_sharp_core(rng, zoom, order):
    psf, scene = PSFS["Moffat"] / PSFS["Moffat"].sum(), np.zeros((132, 132))
    scene[tuple(rng.integers(15, 117, (2, 6)))] = 1500
    scene = ndimage.gaussian_filter(scene, 4)
    image = ndimage.convolve(scene, psf) + ndimage.zoom(
        rng.standard_normal((132 // zoom,) * 2), zoom, order=order
    )
    least = min(norm(deblur(image, psf, lam=lam).image - scene) for lam in (0.1, 0.3, 1, 3))
    assert norm(deblur(image, psf).image - scene) < 1.5 * least
    assert (
        norm(solve(Convolution(psf, scene.shape), image, Gradient(scene.shape)).x - scene.ravel())
        < 1.5 * least
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fidelity": Poisson()}])
def test_what_a_result_reports_can_be_passed_back(options):
    channels = np.array([IMAGE, IMAGE * np.nan, photographed(SCENE, PSF, 20)])[:, :40, :40]
    first = deblur(channels, PSF, axes="CYX", **options)
    reported = {name: getattr(first, name) for name in ("axes", "lam", "boundary", "relative")}
    again = deblur(channels, PSF, **reported, **options)
    assert_array_equal(again.lam, first.lam)
    assert_allclose(again.image, first.image, atol=0.01 * SCENE.max())
    with pytest.raises(ValueError, match="2 values, for 3 channels"):
        deblur(channels, PSF, axes="CYX", lam=(1, 2))
