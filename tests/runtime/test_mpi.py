import functools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from head_scan import write_scan
from on_ranks import CASES
from reference import distance
from rigs import counted, grains
from sgks_fast._cli import main

ROOT = Path(__file__).parents[2]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
SECONDS = 900  # With a cold cache.

pytestmark = pytest.mark.slow
needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")


def mpiexec(ranks, *arguments):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            out, err = process.communicate(timeout=SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            out, err = process.communicate()[0], "it hung"
    return process.returncode, out, err


@functools.cache
def outcomes(ranks):
    _, out, err = mpiexec(ranks, ROOT / "tests" / "support" / "on_ranks.py")
    return dict(json.loads(line) for line in out.splitlines() if line.startswith('["')), err


@needs_mpi
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("split", ["rows", "slabs"])
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_ranks(ranks, split, case):
    results, errors = outcomes(ranks)
    failure = results.get(f"{split}: {case}", f"it did not run: {errors}")
    assert not failure, failure


@needs_mpi
@pytest.mark.parametrize(("ranks", "flags"), [(2, ""), (3, "--slices 1:3 --lam 2 --nonnegative")])
def test_the_ct_command(tmp_path, monkeypatch, ranks, flags):
    monkeypatch.chdir(tmp_path)
    write_scan()
    status, out, err = mpiexec(ranks, *f"-m sgks_fast ct scan.h5 -o shared.tif {flags}".split())
    assert status == 0, err
    assert out.count("Converged") == 1
    assert main(f"ct scan.h5 -o alone.tif {flags}".split()) == 0
    assert distance(tifffile.imread("shared.tif"), tifffile.imread("alone.tif")) < 0.01
    status, _, err = mpiexec(ranks, *["-m", "sgks_fast", "ct", "scan.h5", "-o", "nowhere/a.tif"])
    assert (status, err.count("cannot write")) == (2, 1)


@needs_mpi
def test_a_leaning_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    angles = np.arange(0, 180, 2.0)
    counts = counted(grains(angles, 64, 56, 3.0, 29.1))
    write_scan(data=counts, data_white=np.full((1, 64, 56), 1e4), data_dark=None, theta=angles)
    command = ["ct", "scan.h5", "--lam", "20", "-o"]
    status, out, err = mpiexec(2, "-m", "sgks_fast", *command, "shared.tif")
    assert status == 0 and out.count("leans by") == 1, err
    assert main([*command, "alone.tif"]) == 0
    assert distance(tifffile.imread("shared.tif"), tifffile.imread("alone.tif")) < 0.01


@needs_mpi
def test_ranks_with_different_scans_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(data_dark=None)
    Path("scan.h5").rename("other.h5")
    write_scan()
    first, second = (f"-m sgks_fast ct {name}.h5 -o a.tif".split() for name in ("scan", "other"))
    status, _, err = mpiexec(1, *first, ":", "-n", 1, sys.executable, *second)
    assert (status, err.count("different scans")) == (2, 1)
    assert not list(tmp_path.glob("a.tif*"))


@needs_mpi
def test_the_example():
    status, out, err = mpiexec(2, ROOT / "examples" / "mpi_rows.py")
    assert status == 0, err
    assert out.count("Converged") == 1


def test_without_comm_mpi_is_never_imported():
    code = "import sys, sgks_fast._cli; sgks_fast.solve([[1.0]], [1.0], lam=1); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "sgks_fast" in modules
    assert "mpi4py" not in modules
