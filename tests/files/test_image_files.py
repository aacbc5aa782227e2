"""An image is read as its format says, and the result keeps what the file said of it."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from sgks_fast._cli import main
from sgks_fast.imaging import deblur

PSF = np.outer([1, 5, 2], [1, 4, 1]) / 48
PIXELS = np.random.default_rng(0).integers(90, 160, (2, 4, 3, 10, 13), np.uint8)
GREY = PIXELS[0, 0, 0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("psf.npy", PSF)


def sgks(name, flags="-o out.tif"):
    return main(f"deblur {name} --psf psf.npy --lam 0.1 --boundary reflect --quiet {flags}".split())


def assert_sharp(got, pixels, axes=None, atol=0.2):
    assert_allclose(
        got, deblur(pixels, PSF, axes=axes, lam=0.1, boundary="reflect").image, atol=atol
    )


def test_imagej():
    table = np.outer([1, 0, 0], np.arange(256)).astype("u1")
    said = {"axes": "TZCYX", "spacing": 2.5, "unit": "um", "finterval": 0.5, "Info": "a note"}
    metadata = said | {"LUTs": [table] * 3, "min": 3.0}
    tifffile.imwrite("a.tif", PIXELS, imagej=True, resolution=(3, 5), metadata=metadata)
    assert sgks("a.tif") == 0
    with tifffile.TiffFile("out.tif") as file:
        kept = file.imagej_metadata | {"axes": file.series[0].axes}
        assert {key: kept[key] for key in said} == said
        assert file.pages[0].resolution == (3, 5)
        assert_array_equal(kept["LUTs"], [table] * 3)
        assert_sharp(file.asarray(), PIXELS, "TZCYX")


def test_a_lookup_table_is_no_palette():
    table = np.outer([0, 0, 257], np.arange(256)).astype("u2")
    for imagej, want in ((True, GREY), (False, table.T[GREY])):
        tifffile.imwrite("a.tif", GREY, imagej=imagej, colormap=table)
        assert sgks("a.tif") == 0
        assert_sharp(tifffile.imread("out.tif"), want, atol=0.2 if imagej else 50)


def test_imagej_in_colour():
    colours = np.moveaxis(PIXELS[0], 1, -1)
    tifffile.imwrite("a.tif", colours, imagej=True, resolution=(2, 2), metadata={"axes": "ZYXS"})
    assert sgks("a.tif") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("ZYXS", (2, 2))
        assert_sharp(file.asarray(), colours, "ZYXS")


def test_ome():
    said = {"PhysicalSizeX": 120.0, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 0.4}
    metadata = said | {"axes": "CZYX", "Channel": {"Name": ["DAPI", "488", "Cy3", "Cy5"]}}
    with tifffile.TiffWriter("a.ome.tif") as file:
        for position in PIXELS:
            file.write(position, photometric="minisblack", metadata=metadata)
    assert sgks("a.ome.tif", "-o both.tif") == sgks("a.ome.tif:1") == 0
    assert_sharp(tifffile.imread("both.tif", series=1), PIXELS[1], "CZYX")
    with tifffile.TiffFile("out.tif") as file:
        kept = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert {key: kept[key] for key in said} == said
        assert [str(each["Name"]) for each in kept["Channel"]] == metadata["Channel"]["Name"]
        assert file.series[0].axes == "CZYX"
        assert_sharp(file.asarray(), PIXELS[1], "CZYX")


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("photometric", "extra", "light"),
    [
        ("rgb", ["unassalpha"], [0, 1, 2]),
        ("rgb", ["unspecified"], [0, 1, 2, 3]),
        ("minisblack", ["unspecified", "assocalpha", "unspecified"], [0, 1, 3]),
        ("minisblack", ["unspecified"] * 3, [0, 1, 2, 3]),
    ],
)
def test_extra_samples(planar, photometric, extra, light):
    planes, place = PIXELS[0, :, 0], -(planar == "contig")
    options = {"photometric": photometric, "planarconfig": planar, "extrasamples": extra}
    tifffile.imwrite("a.tif", np.moveaxis(planes, 0, place), **options)
    assert sgks("a.tif") == 0
    got = np.moveaxis(tifffile.imread("out.tif"), place, 0)
    assert_sharp(got[light], planes[light], "SYX")
    assert_array_equal(np.delete(got, light, 0), np.delete(planes, light, 0))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_white_is_zero(dtype):
    tifffile.imwrite("a.tif", np.iinfo(dtype).max - GREY.astype(dtype), photometric="miniswhite")
    assert sgks("a.tif") == 0
    assert_sharp(tifffile.imread("out.tif"), GREY)


def test_compressed_colour_pages():
    pages = np.moveaxis(PIXELS[0], 1, -1)
    for page in pages:
        tifffile.imwrite("a.tif", page, photometric="rgb", compression="lzw", append=True)
    assert sgks("a.tif", "-o out.tif --png look.png") == 0
    assert_sharp(tifffile.imread("out.tif"), pages, "TYXS")
    assert iio.imread("look.png").shape == pages[0].shape


def test_a_transparent_palette():
    table = np.random.default_rng(1).integers(90, 160, (256, 4), np.uint8)
    image = PIL.Image.fromarray(GREY)
    image.putpalette(table[:, :3].tobytes())
    image.save("a.png", transparency=table[:, 3].tobytes())
    assert sgks("a.png", "") == 0
    got = iio.imread("a-sharp.png")
    assert_sharp(got[..., :3], table[GREY, :3], atol=0.7)
    assert_array_equal(got[..., 3], table[GREY, 3])


def test_a_jpeg_is_turned_as_it_is_shown():
    exif = PIL.Image.Exif()
    exif[274] = 6  # A quarter turn to the right.
    PIL.Image.fromarray(GREY).save("a.jpg", exif=exif)
    assert sgks("a.jpg", "") == 0
    assert_sharp(iio.imread("a-sharp.png"), np.rot90(iio.imread("a.jpg"), -1), atol=0.7)


@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
def test_inks_are_refused(capsys, name):
    PIL.Image.fromarray(GREY).convert("CMYK").save(name)
    assert sgks(name) == 2
    assert "convert it to grey or RGB" in capsys.readouterr().err
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_inherited_keywords_tables_and_axes(kind):
    cube = PIXELS[0, :1].astype("i2")
    cards = {"INHERIT": True, "OBJECT": "own", "CTYPE3": "FREQ", "CTYPE4": "STOKES"}
    first = fits.PrimaryHDU(header=fits.Header({"OBJECT": "first", "EXPTIME": 30.0}))
    table = fits.ImageHDU(np.eye(3, dtype="f4"), name="WCSDVARR", ver=2)
    fits.HDUList([first, table, kind(cube, fits.Header(cards))]).writeto("a.fits.fz")
    np.save("psf.npy", [PSF] * 3)  # Its axis of frequency leaves no doubt that these are three.
    assert sgks("a.fits.fz", "") == 0
    with fits.open("a-sharp.fits") as file:
        assert (file[0].header["OBJECT"], file[0].header["EXPTIME"]) == ("own", 30)
        assert_array_equal(file["WCSDVARR", 2].data, np.eye(3))
        assert_sharp(file[0].data, cube, "TCYX")


def test_the_flag_overrides_the_files_axes(capsys):
    tifffile.imwrite("a.tif", stack := PIXELS[0, :, 0], imagej=True)  # Which calls them channels.
    np.save("psf.npy", psf := np.multiply.outer([1, 8, 1], PSF))
    assert sgks("a.tif") == 2
    assert "--axes" in capsys.readouterr().err
    assert sgks("a.tif", "-o out.tif --axes ZYX") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "ZYX"
        want = deblur(stack, psf, axes="ZYX", lam=0.1, boundary="reflect").image
        assert_allclose(file.asarray(), want, atol=0.2)
