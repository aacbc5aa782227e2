import sys

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.ndimage
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose

from reference import distance
from sgks_fast import problems
from sgks_fast._cli import main

BELL = np.outer([1, 4, 6, 4, 1], [1, 3, 9, 2, 1]) / 256
TRUTH = 40 + 150 * scipy.ndimage.gaussian_filter(problems.shepp_logan(48)[:, 3:44], 0.6)
BLURRED = scipy.ndimage.convolve(TRUTH, BELL)


def sgks(command):
    return main(f"deblur {command} --quiet".split())


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("psf.fits", np.pad(1024 * BELL, ((1, 6), (4, 0))).astype(">i2"))  # Off centre.
    tifffile.imwrite("grey.tif", BLURRED.astype(np.float32))


def assert_sharper(x, truth=TRUTH, blurred=BLURRED):
    assert x.shape == truth.shape
    assert distance(x, truth) < 0.6 * distance(blurred, truth)
    assert x.mean() == pytest.approx(truth.mean(), rel=2e-3)


@pytest.mark.parametrize("dtype", ["u1", ">u2", ">i4", "<f4", ">f8"])
def test_every_kind_of_number_keeps_its_scale(dtype):
    tifffile.imwrite("a.tif", np.rint(BLURRED).astype(dtype), byteorder=">")
    fits.writeto("a.fits", np.rint(BLURRED).astype(dtype), fits.Header({"OBJECT": "head"}))
    assert sgks("a.tif --psf psf.fits") == 0
    assert sgks("a.fits --psf psf.fits -o b.fits --png look.png") == 0
    assert_sharper(tifffile.imread("a-sharp.tif"))
    assert_allclose(fits.getdata("b.fits"), tifffile.imread("a-sharp.tif"), rtol=1e-6)
    assert fits.getval("b.fits", "OBJECT") == "head"
    assert np.corrcoef(iio.imread("look.png")[::-1].ravel(), TRUTH.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_colour_channels_stay_apart_and_alpha_is_kept(suffix):
    def coloured(image):
        return np.dstack([image, 255 - image, np.full(image.shape, 7), np.rint(TRUTH)])

    iio.imwrite(f"a.{suffix}", np.rint(coloured(BLURRED)).astype(np.uint8))
    assert sgks(f"a.{suffix} --psf psf.fits -o b.{suffix}") == 0
    x = iio.imread(f"b.{suffix}").astype(float)
    assert_sharper(x, coloured(TRUTH), coloured(BLURRED))
    assert_allclose(x[..., 2:], coloured(TRUTH)[..., 2:], atol=1e-3)


@pytest.mark.parametrize("psf", [BELL, np.multiply.outer([0.2, 0.6, 0.2], BELL)], ids=np.ndim)
def test_a_stack(rng, psf):
    truth = np.array([np.roll(TRUTH, k, 0) for k in range(6)])
    blurred = scipy.ndimage.convolve(truth, psf.reshape(-1, 5, 5)) + rng.normal(0, 0.2, truth.shape)
    tifffile.imwrite("a.tif", blurred, photometric="minisblack")
    np.save("psf.npy", psf)
    assert sgks("a.tif --psf psf.npy -o b.fits --nonnegative") == 0
    assert_sharper(fits.getdata("b.fits"), truth, blurred)


def test_gaps_are_filled_in_an_extension_of_a_fits_file():
    image = np.where(np.arange(TRUTH.size).reshape(TRUTH.shape) % 53, np.rint(BLURRED), np.nan)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI")]).writeto("a.fits")
    for name in ("a.fits", "a.fits:SCI"):
        assert sgks(f"{name} --psf psf.fits -o b.npy") == 0
        assert_sharper(np.load("b.npy"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("grey.tif --psf psf.fits -o b.png", "PNG cannot hold"),
        ("grey.tif --psf psf.fits -o grey.tif", "is an input"),
        ("grey.tif --psf zero.npy", "positive sum"),
        ("grey.tif --psf cube.npy", "2 axes"),
        ("cut.tif --psf psf.fits", "cannot read image from cut.tif"),
        ("grey.tif --psf missing.fits", "cannot read psf"),
        ("grey.tif --psf psf.fits --bounds 2 1", "crossed"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, command, message):
    np.save("zero.npy", np.zeros((3, 3)))
    np.save("cube.npy", np.ones((5, 5, 5)))
    (tmp_path / "cut.tif").write_bytes((tmp_path / "grey.tif").read_bytes()[:900])
    before = set(tmp_path.iterdir())
    assert sgks(command) == 2
    assert message in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("module", "extra"), [("tifffile", "tiff"), ("astropy.io.fits", "fits"), ("imageio.v3", "png")]
)
def test_a_missing_library_is_named(monkeypatch, capsys, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert sgks("grey.tif --psf psf.fits --png look.png") == 2
    assert f"needs {module.split('.')[0]}: install sgks-fast[{extra}]" in capsys.readouterr().err
