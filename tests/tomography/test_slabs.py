"""Scans in slabs: the seams, the memory, and going on after a run was cut short."""

import errno
import re
import signal
import subprocess
import sys
import tracemalloc
from functools import cache, partial

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal

from reference import distance
from scans import CENTRE, FLAT, HALF_TURN, counts
from sgks_fast import Discrepancy, IsotropicTV
from sgks_fast._cli import main
from sgks_fast._files.volumes import VolumeFile
from sgks_fast.tomography import reconstruct

DATA, TIGHT = counts(rows=20), 1.9e7
run = partial(reconstruct, angles=HALF_TURN, flats=FLAT, centre=CENTRE, lam=10)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def unbroken():
    return run(DATA, memory=TIGHT, output="first.npy").volume.copy()


class Lazy:
    """Notes the rows of each request."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.requests = array, array.shape, array.dtype, []

    def __getitem__(self, key):
        self.requests.append(range(self.shape[1])[key[1]])
        return self.array[key]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "memory"),
    [
        ({}, TIGHT),
        ({"lam": "auto"}, 2e7),
        ({"lam": 3000}, 2.5e7),
        ({"lam": 0.3, "penalty": IsotropicTV(), "bounds": (0, None), "tol": 1e-4}, 3.5e7),
    ],
    ids=["given", "auto", "smooth", "tv"],
)
def test_slabs_give_the_volume_of_one_piece(options, memory):
    whole, parts = run(DATA, **options), run(DATA, memory=memory, **options)
    assert whole.objective is not None and parts.objective is None and parts.converged
    assert max(map(distance, parts.volume, whole.volume)) < 0.01


def test_only_the_rows_of_a_slab_are_read_and_held():
    data = Lazy(np.tile(DATA, (1, 5, 1)))
    unbroken()
    tracemalloc.start()
    run(data, memory=TIGHT, output="a.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < TIGHT
    assert max(map(len, data.requests)) <= 16


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("tif", tifffile.imread),
        ("npy", np.load),
        ("fits", fits.getdata),
        ("h5", lambda path: h5py.File(path)["exchange/data"][()]),
    ],
)
def test_each_format_holds_the_volume(tmp_path, suffix, read):
    want = unbroken()
    result = run(DATA, memory=TIGHT, output=f"a.{suffix}")
    assert_array_equal(read(f"a.{suffix}"), want)
    assert_array_equal(result.volume, want)
    assert not list(tmp_path.glob("*.partial"))


def test_a_large_tiff_is_a_bigtiff(monkeypatch):
    monkeypatch.setattr("sgks_fast._files.volumes._CLASSIC", 1000)
    run(DATA, memory=TIGHT, output="a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert file.is_bigtiff and len(file.pages) == 20
        assert_array_equal(file.asarray(), unbroken())


def cut_short(monkeypatch, fault, **options):
    """A run whose third slab fails."""
    calls, write = iter(range(2)), VolumeFile.write

    def failing(*arguments):
        if next(calls, None) is None:
            raise fault
        return write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(type(fault)):
        patch.setattr(VolumeFile, "write", failing)
        run(DATA, memory=TIGHT, output="a.npy", **options)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")], ids=type)
def test_the_same_call_goes_on(tmp_path, monkeypatch, fault):
    cut_short(monkeypatch, fault)
    assert not (tmp_path / "a.npy").exists()
    result = run(DATA, memory=TIGHT, output="a.npy")
    assert any("going on" in note for note in result.notes)
    assert_array_equal(np.load("a.npy"), unbroken())


def test_it_goes_on_with_other_memory(monkeypatch):
    cut_short(monkeypatch, KeyboardInterrupt())
    result = run(DATA, output="a.npy")
    assert any("going on" in note for note in result.notes)
    assert max(map(distance, result.volume, unbroken())) < 0.01


@pytest.mark.parametrize("change", ["lam", "a row outside the sample", "a damaged record"])
def test_anything_else_starts_afresh(tmp_path, monkeypatch, change):
    cut_short(monkeypatch, KeyboardInterrupt())
    data, options = DATA.copy(), {"lam": 20} if change == "lam" else {}
    data[:, 1] = data[:, 19 if "row" in change else 1]
    if "record" in change:
        (tmp_path / "a.npy.partial/slab-0.json").write_text("{")
    result = run(data, memory=TIGHT, output="a.npy", **options)
    assert not any("going on" in note for note in result.notes)
    assert_array_equal(result.volume, run(data, memory=TIGHT, output="b.npy", **options).volume)


def test_another_run_leaves_the_finished_slabs(tmp_path, monkeypatch):
    cut_short(monkeypatch, KeyboardInterrupt())
    with pytest.raises(ValueError, match="crossed"):
        run(DATA, output="a.npy", bounds=(1, 0))
    assert "delete the folder" in " ".join(run(DATA, output="a.npy", slices=3).notes)
    cut_short(monkeypatch, KeyboardInterrupt(), lam=20)
    for lam in 20, 10:
        assert "going on" in " ".join(run(DATA, memory=TIGHT, output="a.npy", lam=lam).notes)
    assert_array_equal(np.load("a.npy"), unbroken())
    assert not list(tmp_path.glob("*.partial"))


KILLED = """
import os, signal, sys
from sgks_fast._cli import main
from sgks_fast._files.volumes import VolumeFile
write = VolumeFile.write
VolumeFile.write = lambda s, k, *a: os.kill(os.getpid(), signal.SIGKILL) if k else write(s, k, *a)
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_command_goes_on(tmp_path, capsys):
    tifffile.imwrite("scan.tif", DATA, photometric="minisblack")
    words = "ct scan.tif --angles 0:178 --memory 420M -o".split()  # noqa: SIM905
    assert subprocess.run([sys.executable, "-c", KILLED, *words, "a.tif"]).returncode == -9
    assert not (tmp_path / "a.tif").exists()
    assert main([*words, "a.tif"]) == main([*words, "b.tif"]) == 0
    assert capsys.readouterr().out.count("going on") == 1
    assert distance(tifffile.imread("a.tif"), tifffile.imread("b.tif")) < 1e-6


def test_two_runs_do_not_share_an_output(tmp_path):
    (first := VolumeFile(tmp_path / "a.npy", (1, 1, 1))).claim()
    with pytest.raises(ValueError, match="another run"):
        run(DATA, output="a.npy")
    first.release()


def test_the_bar_gives_the_time_left(capsys):
    run(DATA, memory=TIGHT, progress=True)
    assert re.search(r"20 of 20 slices .*\d\d left", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cone", [{}, {"source_distance": 300, "detector_distance": 400, "cell": 1}], ids=len
)
def test_what_does_not_fit_is_refused_with_a_bin_that_does(cone):
    with pytest.raises(MemoryError, match="--bin") as caught:
        run(data := Lazy(DATA), memory=5e6, **cone)
    assert len(data.requests) == 1
    side = int(re.search(r"--bin (\d+)", str(caught.value))[1])
    assert run(DATA, memory=5e6, bin=side, maxiter=3, **cone).volume.shape[0] == 20 // side


@pytest.mark.parametrize("relative", [False, True])
def test_a_discrepancy_gives_slabs_the_lam_of_the_whole(relative):
    integrals = np.log(FLAT / DATA)
    norm = 3 * np.sqrt(np.sum(1 / DATA))
    rule = (
        Discrepancy(noise_level=norm / np.linalg.norm(integrals)) if relative else Discrepancy(norm)
    )
    whole, parts = run(DATA, lam=rule), run(DATA, lam=rule, memory=TIGHT, output="a.npy")
    assert parts.objective is None
    assert parts.lam == pytest.approx(whole.lam, rel=0.5)
