import re

import h5py
import numpy as np
import pytest
import tifffile

from head_scan import HALF_TURN, TRUTH, write_scan
from reference import difference_matrix, distance, minimiser
from sgks_fast import ParallelBeam, problems
from sgks_fast._cli import main
from sgks_fast.tomography import reconstruct
from sgks_fast.tomography._readings import Readings


def sgks(command):
    return main(f"ct {command} --quiet".split())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("theta", [HALF_TURN, np.radians(HALF_TURN)], ids=["degrees", "radians"])
def test_a_scan_needs_no_option(capsys, theta):
    write_scan(theta=theta)
    assert sgks("scan.h5 -o volume.tif --png look.png") == 0
    assert float(re.search(r"cell ([\d.]+)\.", capsys.readouterr().out)[1]) == pytest.approx(
        25.3, abs=0.2
    )
    assert distance(tifffile.imread("volume.tif"), TRUTH) < 0.12


def test_binning_cropping_and_slices_keep_the_scale():
    write_scan()
    assert sgks("scan.h5 -o a.npy --centre 25.3 --slices 1:5 --bin 2 --size 20 --nonnegative") == 0
    expected = TRUTH[1:, 4:-4, 4:-4].reshape(2, 2, 20, 2, 20, 2).mean((1, 3, 5))
    assert distance(np.load("a.npy"), expected) < 0.2
    assert np.load("a.npy").sum() == pytest.approx(expected.sum(), rel=0.02)
    assert sgks("scan.h5 -o b.npy --slices 2 --penalty isotropic-tv --nonnegative") == 0
    assert distance(np.load("b.npy"), TRUTH[2:3]) < 0.12


@pytest.mark.slow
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
    data = np.ma.array(data, mask=rng.random(data.shape) < 0.02).swapaxes(0, 1)
    result = reconstruct(data / 20, angles, values="integrals", lam=1, maxiter=0)
    assert result.centre == pytest.approx(centre, abs=0.4)


def test_a_scan_too_large_is_refused_with_flags_that_fit(monkeypatch, capsys):
    write_scan()
    monkeypatch.setattr("sgks_fast._runtime.memory.free", lambda: 4e6)
    assert sgks("scan.h5") == 2
    ways = capsys.readouterr().err.split(": use ")[1].split(" or ")
    assert [way.split()[0] for way in ways] == ["--bin", "--slices"]
    assert all(sgks(f"scan.h5 {way}") == 0 for way in ways)


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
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


def test_lam_weighs_the_same_after_binning():
    """The lengths in A stay those of the scan's own cells."""
    write_scan()
    assert sgks("scan.h5 -o a.npy --centre 25.3 --slices 0:2 --bin 2 --lam 30") == 0
    with h5py.File("scan.h5") as file:
        scan = file["exchange"]
        readings = Readings(scan["data"], scan["data_white"], scan["data_dark"], None)
        data = np.pad(readings.sinograms(range(2), 2, 2)[0], ((0, 0), (8, 8))).ravel()
    A = 2 * (ParallelBeam(24, HALF_TURN, 40, centre=20.4) @ np.eye(24**2))[good := ~np.isnan(data)]
    least = minimiser(A, data[good], difference_matrix((24, 24)), 30)
    assert distance(np.load("a.npy").ravel(), least) < 3e-3


def test_poisson_trusts_the_rays_that_counted_most(rng):
    truth = 6 * TRUTH[0].ravel()
    counts = rng.poisson(3000 * np.exp(-(ParallelBeam(48, HALF_TURN) @ truth)))
    write_scan(data=counts.reshape(60, 1, 48), data_white=np.full((1, 48), 3000), data_dark=None)
    errors = []
    for flag in ("--nonnegative", "--fidelity poisson"):
        assert sgks(f"scan.h5 -o a.npy --centre 23.5 {flag}") == 0
        errors.append(distance(np.load("a.npy").ravel(), truth))
    assert errors[1] < errors[0] and np.load("a.npy").min() >= 0
