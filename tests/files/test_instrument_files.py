"""What instruments record beside the data, and what a result records of how it was made."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from rigs import PSFS, grains, patches, photographed
from sgks_fast import __version__
from sgks_fast._cli import main

ANGLES = np.arange(0, 180, 6.0)
VIEWS = grains(ANGLES, 6, 32, count=6, reach=0.2)
CT, STACK = "--lam 1 --centre 15.5", "--lam 1 --centre 15.5 --angles 0:174"
SHARP = "--psf dot.npy --lam 1e-7"


@pytest.fixture
def sgks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("dot.npy", np.ones((1, 1)))

    def run(command, status=0):
        code = main([*command.split(), "--quiet"])
        out, err = capsys.readouterr()
        assert code == status, err
        return err + out

    return run


@pytest.fixture
def volume(sgks):
    def run(command):
        sgks(f"ct {command} -o out.npy")
        return np.load("out.npy")

    return run


def nxtomo(name, views=VIEWS, **entries):
    """Keys are paths within the entry, and values may come with their attributes."""
    with h5py.File(name, "w") as file:
        frames = np.concatenate([np.linspace(1, 2, 192).reshape(1, 6, 32) * 1e4] * 31)
        frames[1:] *= np.exp(-views)
        file["entry/instrument/detector/data"] = frames[(..., *entries.pop("order", ()))]
        file["entry/instrument/detector/image_key"] = [1] + [0] * 30
        file["entry/sample/rotation_angle"] = np.r_[0, ANGLES]
        file["entry"].attrs.update(entries.pop("attributes", {}))
        for path, (value, attributes) in entries.items():
            file["entry"][path] = value
            file["entry"][path].attrs.update(attributes)


def turn(axis, angle):
    attributes = {
        "transformation_type": "rotation",
        "units": "degree",
        "vector": np.eye(3)["xyz".index(axis)],
    }
    return {f"instrument/detector/transformations/r{axis}": (angle, attributes)}


ROWS, CELLS = (np.s_[::-1], np.s_[:]), (np.s_[::-1],)
MCSTAS = {"attributes": {"NeXus_Coordinate_System": "McStas"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "entries"),
    [
        (ROWS, {"instrument/detector/y_flipped": (True, {})}),
        (
            CELLS,
            {
                "instrument/detector/x_flipped": (True, {}),
                "instrument/detector/y_flipped": (False, {}),
            },
        ),
        (ROWS, turn("y", 180) | turn("z", 0)),
        (CELLS, turn("z", 180)),
        (ROWS, turn("y", 180) | {"attributes": {"version": 1.3}}),
        (CELLS, turn("y", 180) | MCSTAS),
        (ROWS, turn("x", 180) | turn("y", 0)),
        (CELLS * 2, turn("x", 180) | turn("y", 180) | MCSTAS),
    ],
)
def test_a_flipped_detector(volume, order, entries):
    nxtomo("plain.nxs")
    nxtomo("a.nxs", order=order, **entries)
    for rows in "0:6", "1:6:3":
        assert_array_equal(*(volume(f"{name}.nxs {CT} --slices {rows}") for name in ("a", "plain")))


@pytest.mark.parametrize("entries", [turn("y", 180), turn("z", 90)])
def test_a_flip_in_doubt_is_named(sgks, entries):
    nxtomo("a.nxs", **entries)
    assert "transformations/r" in sgks(f"ct a.nxs {CT}", 2)


def jittered(rng):
    shifts = rng.permutation(np.arange(30) % 5 - 2)
    return shifts, np.array([np.roll(view, k, 1) for view, k in zip(VIEWS, shifts, strict=True)])


@pytest.mark.parametrize(("axis", "sign"), [("x", 1), ("y", -1)])
def test_recorded_moves_are_undone_whichever_way_they_count(volume, rng, axis, sign):
    shifts, views = jittered(rng)
    moves = 7.0 + sign * 0.002 * np.r_[500, shifts]  # The flat is taken far to the side.
    cell = {"instrument/detector/x_pixel_size": (2.0, {"units": "um"})}
    nxtomo("plain.nxs", **{f"sample/{axis}_translation": (moves * (np.arange(31) == 0), {})})
    nxtomo("a.nxs", views, **{f"sample/{axis}_translation": (moves, {"units": "mm"})}, **cell)
    assert_allclose(volume(f"a.nxs {CT}"), volume(f"plain.nxs {CT}"), atol=4e-3)


def test_moves_in_doubt_are_named_and_can_be_given(sgks, volume, rng):
    shifts, views = jittered(rng)
    nxtomo("plain.nxs", **{"sample/z_translation": (np.linspace(0, 2, 31), {"units": "pixels"})})
    assert "z_translation" in sgks(f"ct plain.nxs {CT}", 2)
    nxtomo("a.nxs", views, **{"sample/x_translation": (np.r_[0, shifts], {"units": "mm"})})
    assert "x_translation" in sgks(f"ct a.nxs {CT}", 2)
    np.savetxt("moves.txt", shifts)
    want = volume(f"plain.nxs {CT} --shifts ignore")
    assert_allclose(volume(f"a.nxs {CT} --shifts moves.txt"), want, atol=4e-3)


def test_an_ome_series_of_several_files(volume):
    tifffile.imwrite("plain.tif", VIEWS, photometric="minisblack")
    Path("series").mkdir()
    planes = "".join(
        f'<TiffData FirstT="{k}" IFD="{k % 10}">'
        f'<UUID FileName="{k // 10}.ome.tif">u{k // 10}</UUID></TiffData>'
        for k in range(30)
    )
    sizes = 'SizeX="32" SizeY="6" SizeZ="1" SizeC="1" SizeT="30"'
    for k, views in enumerate(np.split(VIEWS, 3)):
        text = f'<?xml version="1.0"?><OME UUID="u{k}"><Image><Pixels DimensionOrder="XYZCT" '
        text += f'Type="float" {sizes}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(
            f"series/{k}.ome.tif", views, description=text, metadata=None, photometric="minisblack"
        )
    want = volume(f"plain.tif {STACK} --values integrals")
    for name in "series", "series/1.ome.tif":
        assert_array_equal(volume(f"{name} {STACK} --values integrals"), want)


@pytest.mark.parametrize(
    "kind", [{"imagej": True}, {"ome": True}, {"metadata": None}, {"compression": "zlib"}]
)
@pytest.mark.parametrize(
    "command", [f"deblur a.tif {SHARP}", f"ct a.tif {STACK} --values integrals"]
)
def test_a_tiff_that_was_cut_short(sgks, kind, command):
    tifffile.imwrite("a.tif", VIEWS, **kind)
    os.truncate("a.tif", int(0.7 * os.path.getsize("a.tif")))
    assert "cannot read" in sgks(f"{command} -o out.tif", 2) and not Path("out.tif").exists()


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_four_flats_that_are_tagged_as_colours(volume, rng, compression):
    tifffile.imwrite("a.tif", 1e4 * np.exp(-VIEWS))
    flats = rng.normal(1e4, 10, (4, 6, 32))
    tifffile.imwrite("grey.tif", flats, photometric="minisblack")
    tifffile.imwrite(
        "rgb.tif", flats, photometric="rgb", planarconfig="separate", compression=compression
    )
    assert_array_equal(*(volume(f"a.tif {STACK} --flats {name}.tif") for name in ("rgb", "grey")))


def test_imagejs_calibration(sgks, volume):
    stored = np.arange(400, dtype="u2").reshape(20, 20)
    tifffile.imwrite(
        "a.tif",
        stored,
        imagej=True,
        metadata={"cf": 1, "c0": -9, "c1": 2, "c2": 0.01, "vunit": "K"},
    )
    sgks(f"deblur a.tif {SHARP} -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert_allclose(file.asarray(), -9 + 2.0 * stored + 0.01 * stored**2.0, atol=0.01)
        assert file.imagej_metadata["vunit"] == "K" and "cf" not in file.imagej_metadata
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"cf": 7, "c0": 1, "vunit": "K"})
    assert "calibration" in sgks(f"deblur a.tif {SHARP} -o out.tif")
    assert b"vunit" not in Path("out.tif").read_bytes()

    line = {"cf": 0, "c0": -1, "c1": 1e-4}
    tifffile.imwrite("s.tif", np.rint((VIEWS + 1) * 1e4).astype("u2"), imagej=True, metadata=line)
    tifffile.imwrite("plain.tif", VIEWS)
    assert_allclose(
        *(volume(f"{n}.tif {STACK} --values integrals") for n in ("s", "plain")), atol=1e-3
    )


@pytest.mark.parametrize("shape", [(2, 5, 8, 8), (5, 1, 8, 8)])
def test_micro_managers_order_and_name(sgks, rng, shape):
    pixels, name = rng.random(shape, "f4"), "x_MMStack_Pos0.ome.tif"
    text = f"ImageJ=1.5\nchannels={shape[0]}\nslices={shape[1]}\nhyperstack=true\norder=zct\n"
    tifffile.imwrite(name, pixels, description=text, metadata=None, photometric="minisblack")
    sgks(f"deblur {name} {SHARP}")
    (output,) = Path().glob("*sharp*")
    assert not output.match("x_MMStack*.tif") and b"zct" not in output.read_bytes()
    with tifffile.TiffFile(name) as given, tifffile.TiffFile(output) as made:
        assert made.series[0].axes == given.series[0].axes
        assert_allclose(made.asarray(), given.asarray(), atol=1e-3)


def test_a_link_to_a_scan_with_virtual_data(volume):
    Path("store").mkdir()
    nxtomo("store/raw.nxs")
    nxtomo("store/a.nxs")
    path, layout = "entry/instrument/detector/data", h5py.VirtualLayout((31, 6, 32), float)
    layout[:] = h5py.VirtualSource("raw.nxs", path, layout.shape)
    with h5py.File("store/a.nxs", "r+") as file:
        del file[path]
        file.create_virtual_dataset(path, layout)
    Path("a.nxs").symlink_to("store/a.nxs")
    assert_array_equal(volume(f"a.nxs {CT}"), volume(f"store/raw.nxs {CT}"))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["tif", "h5", "fits"])
def test_a_volume_says_how_it_was_made(sgks, suffix):
    nxtomo("a.nxs", **{"instrument/detector/x_pixel_size": (6.5e-6, {"units": "m"})})
    assert "rows 2 to 5" in sgks(
        command := f"ct a.nxs --bin 2 --slices 2:6 --centre 15.5 -o v.{suffix}"
    )
    if suffix == "fits":
        header = fits.getheader("v.fits")
        found = [
            header[key]
            for key in ("SGKSVER", "SGKSCMD", "SGKSAXIS", "SGKSTILT", "SGKSROWS", "CDELT1")
        ]
        lam = header["SGKSLAM"]
    else:
        with tifffile.TiffFile("v.tif") if suffix == "tif" else h5py.File("v.h5") as file:
            said = file.shaped_metadata[0] if suffix == "tif" else dict(file["exchange/data"].attrs)
        found = [said[f"sgks_{key}"] for key in ("version", "command", "centre", "tilt", "rows")]
        found, lam = [*found, said["voxel_size"][2]], said["sgks_lam"]
    assert found == [f"sgks-fast {__version__}", f"sgks {command} --quiet", 15.5, 0, "2:6:1", 13]
    assert f"lam = {lam:.6g}" in sgks(command)


@pytest.mark.parametrize(
    ("kind", "output"),
    [({}, "tif"), ({"imagej": True}, "tif"), ({"ome": True}, "tif"), ({}, "fits")],
)
def test_so_does_an_image(sgks, rng, kind, output):
    tifffile.imwrite("é.tif", rng.random((2, 9, 9), "f4"), metadata={"axes": "CYX"}, **kind)
    sgks(f"deblur é.tif --psf dot.npy --lam 0.125,0.25 --boundary zero,reflect -o out.{output}")
    content = Path(f"out.{output}").read_bytes()
    for words in f"sgks-fast {__version__}", "sgks deblur", "0.125,0.25", "zero,reflect":
        assert words.encode() in content


@pytest.mark.parametrize("kind", ["imagej", "ome", "fits"])
def test_a_psf_whose_file_has_finer_pixels(sgks, kind):
    scene, psf = patches((64, 64)), PSFS["Gaussian"]
    fine = np.exp(-np.sum(np.mgrid[-20:21, -20:21] ** 2, 0) / (2 * 3.6**2))

    def write(name, pixels, width):
        pixels = pixels.astype("f4")
        if kind == "fits":
            cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_2": width, "CD2_1": -width}
            fits.writeto(name, pixels, fits.Header(cards), overwrite=True)
        elif kind == "ome":
            sizes = {f"PhysicalSize{axis}": width for axis in "XY"}
            tifffile.imwrite(name, pixels, ome=True, metadata=sizes)
        else:
            tifffile.imwrite(
                name, pixels, imagej=True, resolution=(1 / width,) * 2, metadata={"unit": "micron"}
            )

    write("image", photographed(scene, psf), 0.2)
    errors = []
    for pixels, width in (psf, 0.2), (fine, 0.1):
        write("psf", pixels, width)
        assert ("resampled" in sgks("deblur image --psf psf -o out.npy")) == (width == 0.1)
        errors.append(np.linalg.norm(np.load("out.npy") - scene))
    assert errors[1] < 1.05 * errors[0]
    write("psf", fine, 100.0)
    assert "--psf-scale 1" in sgks("deblur image --psf psf -o out.npy", 2)


def test_the_last_line_is_no_all_clear_after_a_warning_of_the_geometry(sgks):
    nxtomo("a.nxs")
    assert "may be wrong" not in sgks(f"ct a.nxs {CT}")
    text = sgks("ct a.nxs --lam 1 --centre 11")
    assert text.count("sgks: warning") == 1 and "may be wrong" in text.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("centre", ["2.5,15.5", "2.5 15.5"])
def test_a_row_and_a_cell_for_a_cone(sgks, centre):
    nxtomo("a.nxs")
    lengths = "--source-distance 900 --detector-distance 900 --cell 1"
    sgks(f"ct --centre {centre} a.nxs --lam 1 {lengths} --sense given -o v.fits")
    assert fits.getheader("v.fits")["SGKSAXIS"] == "2.5,15.5"
