"""The sizes of pixels and moves, as each format's writers state them."""

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from scans import CENTRE, FLAT, HALF_TURN, counts
from sgks_fast._cli import main
from sgks_fast._files import Source, nexus
from sgks_fast._files.images import read_image
from sgks_fast.tomography._alignment import Alignment

STACK = np.ones((5, 6, 7), "f")


def sizes(path):
    return {letter: width for letter, width, _ in read_image(Source(path), "image").spacing}


@pytest.mark.parametrize(
    ("said", "depth"), [({}, 1), ({"spacing": -2}, 2), ({"spacing": 0.5}, 0.5)]
)
def test_imagejs_step_in_depth(tmp_path, said, depth):
    metadata = said | {"axes": "ZYX", "unit": "micron"}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(5, 4), metadata=metadata)
    assert sizes(tmp_path / "a.tif") == {"Z": depth, "Y": 0.25, "X": 0.2}


@pytest.mark.parametrize(
    ("description", "count", "unit", "width"),
    [
        ("ImageJ=1.53\nunit=um\n", 50_000, "CENTIMETER", 0.2),
        ("ImageJ=1.53\nunit=um\n", 5, "INCH", 0.2),
        (None, 50_000, "CENTIMETER", 0.2),
        (None, 127_000, "INCH", 0.2),
        (None, 300, "INCH", None),
        (None, 50_000, "NONE", None),
    ],
)
def test_the_unit_of_the_resolution(tmp_path, description, count, unit, width):
    tags = {"description": description, "resolution": (count, count), "resolutionunit": unit}
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], metadata=None, **tags)
    assert sizes(tmp_path / "a.tif").get("X") == width


@pytest.mark.parametrize(
    ("unit", "arcseconds"), [("Degrees", 3600), ("", 3600), ("ARCSECS", 1), ("radian", 206265)]
)
def test_the_spellings_of_an_angle_in_fits(tmp_path, unit, arcseconds):
    header = fits.Header({"CTYPE1": "RA---TAN", "CDELT1": -1.0, "CUNIT1": unit})
    fits.writeto(tmp_path / "a.fits", STACK[0], header)
    assert sizes(tmp_path / "a.fits")["X"] == pytest.approx(arcseconds, rel=1e-5)


@pytest.fixture
def scan(tmp_path):
    """With cells of 2 µm by 4 µm."""
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        detector, data = file.create_group("entry/instrument/detector"), counts(rows=2)
        detector["data"] = np.r_[np.full_like(data[:1], FLAT), data]
        detector["image_key"] = [1] + [0] * len(data)
        file["entry/sample/rotation_angle"] = np.r_[0, HALF_TURN]
        for axis, size in ("x", 2.0), ("y", 4.0):
            detector[f"{axis}_pixel_size"] = size
            detector[f"{axis}_pixel_size"].attrs["units"] = "um"
    return tmp_path / "a.nxs"


def test_a_cone_magnifies_the_moves(scan):
    with h5py.File(scan, "a") as file:
        file["entry/sample/x_translation"] = np.eye(1, 91, 5)[0]
        file["entry/sample/x_translation"].attrs["units"] = "um"
        (moves,) = nexus.read(file, 8.0).moves().values()
    assert moves[4].tolist() == [2, 4]


def test_a_volume_keeps_its_voxels_and_ignored_shifts_are_not_read(scan):
    with h5py.File(scan, "a") as file:
        file["entry/sample/x_translation"] = h5py.ExternalLink("lost.h5", "/x")
    words = ["ct", str(scan), "--centre", str(CENTRE), "--lam", "1", "-o", f"{scan}.tif"]
    assert main(words) == 2 and main([*words, "--shifts", "ignore"]) == 0
    assert sizes(scan.with_suffix(".nxs.tif")) == {"Z": 4, "Y": 2, "X": 2}


def test_a_lean_is_undone_on_cells_that_are_not_square():
    def picture(up, across):
        return np.exp(-((up - 6) ** 2 + (across - 15) ** 2) / 60)

    rows, cells = np.indices((31, 61))
    up, across, turn = 2.0 * (rows - 15), cells - 30.0, np.radians(5)
    seen = picture(
        up * np.cos(turn) + across * np.sin(turn), across * np.cos(turn) - up * np.sin(turn)
    )
    upright = Alignment(5.0, (15, 30), aspect=2.0).apply(seen[:, None], range(31), range(31))
    assert upright[:, 0] == pytest.approx(picture(up, across), abs=0.03)
