import re

import h5py
import numpy as np
import pytest
import tifffile

from reference import distance
from sgks_fast import problems
from sgks_fast._cli import main
from sgks_fast._cli.axis import find_axis
from sgks_fast._files.exchange import Scan
from sgks_fast._runtime.team import Team

HALF_TURN = np.arange(0, 180, 3.0)
HEAD = np.roll(np.pad(problems.shepp_logan(32), 8), (2, -3), (0, 1))
TRUTH = 0.08 * HEAD * np.linspace(1, 1.2, 5)[:, None, None]


def sgks(command):
    return main(f"ct {command} --quiet".split())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_scan(**changes):
    """Counts in big-endian integers, with an uneven beam, a dead cell and some lost readings."""
    rng, A = np.random.default_rng(0), problems.parallel_beam(48, HALF_TURN, 48, centre=25.3)
    beam = rng.uniform(2e4, 4e4, (5, 48)) * (np.arange(48) != 20)
    attenuation = (A @ TRUTH.reshape(5, -1).T).reshape(60, 48, 5).swapaxes(1, 2)
    counts = rng.poisson(100 + beam * np.exp(-attenuation)) * (rng.random((60, 5, 48)) > 0.01)
    flats, darks = (rng.poisson(100 + each, (20, 5, 48)) for each in (beam, 0))
    arrays = {"data": counts.astype(">u2"), "data_white": flats, "data_dark": darks}
    with h5py.File("scan.h5", "w") as file:
        for name, array in (arrays | {"theta": HALF_TURN} | changes).items():
            if array is not None:
                file[f"exchange/{name}"] = array


@pytest.mark.parametrize("theta", [HALF_TURN, np.radians(HALF_TURN)], ids=["degrees", "radians"])
def test_a_scan_needs_no_option(capsys, theta):
    write_scan(theta=theta)
    assert sgks("scan.h5 -o volume.tif --png look.png") == 0
    assert float(re.search(r"cell ([\d.]+)\.", capsys.readouterr().out)[1]) == pytest.approx(
        25.3, abs=0.2
    )
    assert distance(tifffile.imread("volume.tif"), TRUTH) < 0.35


def test_binning_cropping_and_slices_keep_the_scale():
    write_scan()
    assert sgks("scan.h5 -o a.npy --centre 25.3 --slices 1:5 --bin 2 --size 20 --nonnegative") == 0
    expected = TRUTH[1:, 4:-4, 4:-4].reshape(2, 2, 20, 2, 20, 2).mean((1, 3, 5))
    assert distance(np.load("a.npy"), expected) < 0.4
    assert np.load("a.npy").sum() == pytest.approx(expected.sum(), rel=0.02)
    assert sgks("scan.h5 -o b.npy --slices 2 --penalty isotropic-tv --nonnegative") == 0
    assert distance(np.load("b.npy"), TRUTH[2:3]) < 0.15


@pytest.mark.parametrize(
    ("angles", "cells", "centre"),
    [
        (np.arange(0, 180, 1.0), 170, 77.3),
        (np.arange(-60, 60, 2.0), 170, 90.6),
        (np.arange(0, 180, 1.0), 70, 31.2),  # The object overfills the detector.
        (np.arange(0, 360, 2.0), 90, 20.4),  # Each view has half of it.
    ],
    ids=["half a turn", "limited", "local", "offset"],
)
def test_the_axis_is_found(rng, angles, cells, centre):
    image = np.roll(np.pad(problems.shepp_logan(108), 10), (6, -8), (0, 1))
    data = problems.parallel_beam(128, angles, cells, centre=centre) @ image.ravel()
    data = data.reshape(1, -1, cells) + rng.normal(0, 0.2, (3, angles.size, cells))
    data += rng.normal(1, 0.1, (angles.size, 1))  # The beam drifts.
    good = rng.random(data.shape) > 0.02
    assert find_axis(data * good, good, angles, cells, Team()) == pytest.approx(centre, abs=0.4)


def test_the_axis_of_the_measured_tooth(data):
    with h5py.File(data / "tooth.h5") as file:
        scan = Scan(file, data)
        assert find_axis(
            *scan.sinograms(range(2), 1, 1), scan.angles, 400, Team()
        ) == pytest.approx(296.2, abs=0.5)


def test_a_scan_too_large_is_refused_with_flags_that_fit(monkeypatch, capsys):
    write_scan()
    monkeypatch.setattr("sgks_fast._runtime.memory.free", lambda: 7e6)
    assert sgks("scan.h5") == 2
    ways = capsys.readouterr().err.split(": use ")[1].split(" or ")
    assert [way.split()[0] for way in ways] == ["--bin", "--slices"]
    assert all(sgks(f"scan.h5 {way}") == 0 for way in ways)


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
        ({"data_white": None}, "", "no exchange/data_white"),
        ({"data_dark": np.zeros((2, 5, 47))}, "", "data_dark"),
        ({"data": np.zeros((60, 48))}, "", "3 axes"),
        ({"data": np.zeros((60, 5, 48))}, "", "no reading"),
        ({"theta": np.arange(59)}, "", "60 finite angles"),
        ({"theta": np.zeros(60)}, "", "give --centre"),
        ({}, "--slices 7:9", "none of the scan's 5 rows"),
        ({}, "--centre 48", "on the detector"),
        ({}, "--bin 0", "--bin must be"),
        ({}, "-o a.png", "must end in"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, changes, flags, message):
    write_scan(**changes)
    assert sgks(f"scan.h5 {flags}") == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]
