"""A scan gives the same volume in every format, or is refused with the cause."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile

import shapes
from reference import distance
from scans import CELLS, CENTRE, FLAT, HALF_TURN, counts
from sgks_fast._cli import main
from sgks_fast.tomography import reconstruct

DARK, ROWS = 300, 3
NET = counts(rows=ROWS)
DATA = NET + np.uint16(DARK)
FLATS, DARKS = (np.full((2, ROWS, CELLS), level, "u2") for level in (FLAT + DARK, DARK))
FLAGS = f"--centre {CENTRE} --lam 5 --quiet -o out.npy"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def plain():
    return reconstruct(NET, HALF_TURN, flats=FLAT, centre=CENTRE, lam=5).volume


def same(command, tolerance=1e-3):
    assert main(f"ct {command} {FLAGS}".split()) == 0
    return distance(np.load("out.npy"), plain()) < tolerance


def refusal(command, capsys):
    before = set(Path().iterdir())
    assert main(f"ct {command} {FLAGS}".split()) == 2
    assert set(Path().iterdir()) == before
    return capsys.readouterr().err


def write(items, name="a.h5"):
    """A key is a dataset's path, or path@attribute. None leaves it out."""
    with h5py.File(name, "w") as file:
        for key, value in items.items():
            path, _, attribute = key.partition("@")
            if attribute:
                file[path].attrs[attribute] = value
            elif value is not None:
                file[path] = value


EXCHANGE = {"exchange/data": DATA, "exchange/data_white": FLATS, "exchange/data_dark": DARKS}
EXCHANGE |= {"exchange/theta": HALF_TURN}
BARE = {"exchange/data_white": None, "exchange/data_dark": None}
TURN = "process/acquisition/rotation/"


@pytest.mark.parametrize(
    "changes",
    [
        {"exchange/data": DATA.swapaxes(0, 1), "exchange/data@axes": "y:theta:x"},
        {"exchange/data": DATA.transpose(2, 0, 1), "exchange/data@axes": [b"x", b"theta", b"y"]},
        {"exchange/data_dark": DARKS.swapaxes(0, 1), "exchange/data_dark@axes": "y:theta_dark:x"},
        {"exchange/theta": None, "exchange/phi": HALF_TURN, "exchange/data@axes": "phi:y:x"},
        {"exchange/theta": np.radians(HALF_TURN)},
        {"exchange/theta": np.radians(HALF_TURN), "exchange/theta@units": np.bytes_("radian")},
        {"exchange/theta": None, TURN + "rotation_start": 0, TURN + "rotation_step": [2.0]},
        {"exchange/theta": None, TURN + "start": [0.0], TURN + "end": 178},
        {
            "exchange/data_dark": 0 * DARKS[0],
            "process/acquisition/dark_fields/dark_field_value": DARK,
        },
        {"exchange/data@description": "transmission", "exchange/data@units": "counts"},
        BARE | {"exchange/data": NET / FLAT, "exchange/data@description": "Normalized data"},
        BARE | {"exchange/data": np.log(FLAT / NET), "exchange/data@description": "-log(I/I0)"},
    ],
    ids=lambda changes: " ".join(key.split("/")[-1] for key in changes),
)
def test_data_exchange(changes):
    write(EXCHANGE | changes)
    assert same("a.h5")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exchange/data_dark": h5py.ExternalLink("gone.h5", "/darks")}, "gone.h5"),
        (
            {"exchange/theta": h5py.SoftLink("/far/t"), "far": h5py.ExternalLink("gone.h5", "/")},
            "gone.h5",
        ),
        ({"exchange/theta": np.linspace(0, 2, 90)}, "degrees or in radians"),
        ({"exchange/theta@units": "mm"}, "units 'mm'"),
        ({"exchange/theta": np.arange(91)}, "91 values"),
        (BARE | {"exchange/data": np.log(FLAT / NET)}, "--values"),
        ({"exchange/data": None}, "no exchange/data"),
    ],
)
def test_a_doubt_is_named(capsys, changes, message):
    write(EXCHANGE | changes)
    assert message in refusal("a.h5", capsys)


def test_flags_stand_in_for_what_a_file_gets_wrong():
    write(EXCHANGE | BARE | {"exchange/data": np.log(FLAT / NET), "exchange/theta": [1, 2]})
    assert same("a.h5 --values integrals --angles 0:178")


def test_a_virtual_dataset_needs_its_sources(capsys):
    write({"frames": DATA}, "part.h5")
    write(EXCHANGE | {"exchange/data": None})
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "frames", DATA.shape)
    with h5py.File("a.h5", "r+") as file:
        file.create_virtual_dataset("exchange/data", layout)
    assert same("a.h5")
    Path("part.h5").unlink()
    assert "part.h5" in refusal("a.h5", capsys)


@pytest.mark.slow
@pytest.mark.parametrize("hide", ["", "sys.modules['hdf5plugin'] = None"], ids=["with", "without"])
def test_a_compression_plugin(hide):
    write(EXCHANGE | {"exchange/data": None})
    with h5py.File("a.h5", "r+") as file:
        file.create_dataset("exchange/data", data=DATA, **hdf5plugin.Zstd())
    code = f"import sys; {hide}\nfrom sgks_fast._cli import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", code, "ct", "a.h5", *FLAGS.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    if hide:
        assert (done.returncode, "install hdf5plugin" in done.stderr) == (2, True)
    else:
        assert distance(np.load("out.npy"), plain()) < 1e-3


FRAMES = np.concatenate([DARKS, FLATS, DATA[:40], 0 * DATA[:1], FLATS, DATA[40:], DATA[:1]])
KEYS = np.repeat([2, 1, 0, 3, 1, 0, 0], [2, 2, 40, 1, 2, 50, 1])
CONTROL = np.append(KEYS[:-1], -1)
ANGLES = np.concatenate([np.zeros(4), HALF_TURN[:40], np.zeros(3), HALF_TURN[40:], [90]])


def nxtomo(entry="entry"):
    detector = f"{entry}/instrument/detector"
    return {
        f"{entry}/definition": "NXtomo",
        f"{detector}/data": FRAMES,
        f"{detector}/image_key": KEYS,
        f"{detector}/image_key_control": CONTROL,
        f"{entry}/sample/rotation_angle": ANGLES,
    }


@pytest.mark.parametrize("entry", ["entry0000", "entry1/tomo_entry"])
def test_nxtomo(entry):
    write(nxtomo(entry), "a.nx")
    assert same("a.nx")


def test_one_of_several_entries_is_named(capsys):
    write(nxtomo("first") | nxtomo("second"))
    assert "FILE:second" in refusal("a.h5", capsys)
    assert same("a.h5:second")


def test_a_key_without_a_definition(capsys):
    items = {
        "entry/instrument/camera/data": FRAMES[:-1],
        "entry/instrument/camera/image_key": KEYS[:-1],
        "entry/instrument/monitor/data": h5py.ExternalLink("monitor.h5", "/a"),
        "entry/instrument/monitor/image_key": KEYS[:-1],
        "entry/camera/stage_theta": ANGLES[:-1],
        "entry/camera/stage_theta_set": h5py.ExternalLink("monitor.h5", "/b"),
        "entry/camera@NX_class": "NXdata",
    }
    write(items)
    assert same("a.h5")
    write(items | {"entry/instrument/camera/data": h5py.ExternalLink("frames.h5", "/a")})
    assert "frames.h5" in refusal("a.h5", capsys)


def test_a_scan_from_diamond_is_read(data, capsys):
    assert main(["ct", str(data / "scan.nxs")]) == 2
    said = capsys.readouterr()
    assert "3001 views of 4 × 26 counts" in said.out and "100 flats, 100 darks" in said.out
    assert "--centre" in said.err


def write_folder(name="p_{}.tif", **options):
    Path("scan").mkdir()
    for k, frame in enumerate(DATA):
        tifffile.imwrite(f"scan/{name.format(k, k / 4)}", frame, **options)
    tifffile.imwrite("flats.tif", FLATS, photometric="minisblack")
    tifffile.imwrite("dark.tif", DARKS[0].astype("f4"))


TIFFS = "scan --flats flats.tif --darks dark.tif --angles 0:178"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("p_{}.tif", {}),
        ("P{1}.TIFF", {"byteorder": ">"}),
        ("2026_{:04}.tif", {"compression": "lzw"}),
    ],
)
def test_a_folder_in_natural_order(name, options):
    write_folder(name, **options)
    Path("scan/._p_1.tif").write_text("left by macOS")
    assert same(TIFFS)


def test_flats_in_the_same_folder_must_be_named(capsys):
    write_folder()
    shutil.move("flats.tif", "scan")
    assert "flats.tif" in refusal("scan --angles 0:178", capsys)
    assert same(TIFFS.replace("flats.tif", "scan/flats.tif"))


def test_faults_in_a_folder(capsys):
    write_folder()
    np.savetxt("angles.txt", np.append(HALF_TURN, 180))
    assert "91 values" in refusal(f"{TIFFS} --angles angles.txt", capsys)
    assert "give --angles" in refusal("scan", capsys)
    Path("scan/p_7.tif").write_bytes(Path("scan/p_7.tif").read_bytes()[:-50])
    assert "p_7.tif" in refusal(TIFFS, capsys)
    tifffile.imwrite("scan/p_7.tif", DATA[7, :, 1:])
    assert "p_7.tif has shape" in refusal(TIFFS, capsys)
    Path("scan/p_7.tif").unlink()
    assert "missing between p_6.tif and p_8.tif" in refusal(TIFFS, capsys)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}], ids=str)
def test_a_stack_with_a_file_of_angles_and_no_flats(capsys, options):
    tifffile.imwrite("a.tif", NET, photometric="minisblack", **options)
    np.savetxt("angles.txt", HALF_TURN - 360, header="theta")
    assert same("a.tif --angles angles.txt", 0.01)
    assert "open beam is taken from the air" in capsys.readouterr().out
    assert same("a.tif --angles -360:-182", 0.01)


def test_one_sinogram(capsys):
    tifffile.imwrite("a.tif", integrals := np.log(FLAT / NET[:, 0]).astype("f4"))
    assert "--values" in refusal("a.tif --angles 0:178", capsys)
    assert main(f"ct a.tif --angles 0:178 --values integrals {FLAGS}".split()) == 0
    want = reconstruct(integrals, HALF_TURN, values="integrals", centre=CENTRE, lam=5).volume
    assert distance(np.load("out.npy"), want) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("sense", [1, -1])
def test_a_folder_from_a_cone_without_flats(capsys, sense):
    balls = [(np.array([5, -3, 3]), 6, 0.04), (np.array([-7, 5, -4]), 4, 0.07)]
    geometry = sense * np.linspace(0, 360, 61), (24, 36), 60, 120, 2.0, (11.5, 18.4)
    integrals = sum(a * shapes.ball_views(m, r, *geometry) for m, r, a in balls)
    Path("scan").mkdir()
    for k, frame in enumerate(np.random.default_rng(0).poisson(FLAT * np.exp(-integrals))):
        tifffile.imwrite(f"scan/{k}.tif", frame.astype("u2"))
    lengths = "--source-distance 24 --detector-distance 48 --cell 0.8"
    assert main(f"ct scan --angles 0:360 {lengths} --quiet".split()) == 0
    truth = sum(a * shapes.ball_volume(m, r, (24, 36, 36)) for m, r, a in balls)
    assert (
        distance(tifffile.imread("scan-volume.tif"), truth) < 0.3
    )  # The balls are few voxels wide.
    assert ("negated" in capsys.readouterr().out) == (sense < 0)
