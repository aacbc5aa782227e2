"""Interrupted runs, limits on memory, and the progress bar."""

import gc
import io
import re
import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy.sparse.linalg import aslinearoperator

from reference import ill_posed
from sgks_fast import (
    Convolution,
    Discrepancy,
    Gradient,
    Lp,
    ParallelBeam,
    StopReason,
    imaging,
    problems,
    solve,
    tomography,
)
from sgks_fast._cli import main
from sgks_fast._runtime import memory, threads

A, B = ill_posed(60, 50)


@pytest.mark.parametrize(
    "options",
    [{"method": "cg"}, {"method": "gks"}, {"penalty": Lp(1)}, {"bounds": (0, 1)}, {"lam": "auto"}],
    ids=str,
)
@pytest.mark.parametrize("products", [5, 30, 31])
def test_an_interrupt_carries_the_last_whole_iterate(unfactorized, options, products):
    seen, left = [], iter(range(products))

    def multiply(matrix):
        def product(v):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return matrix @ v

        return product

    operator = SimpleNamespace(shape=A.shape, matvec=multiply(A), rmatvec=multiply(A.T))
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(operator, B, Gradient(50), callback=seen.append, **{"lam": 1e-4} | options)
    result = caught.value.result
    assert (result is None) == (products == 5)
    if result:
        assert result.stop_reason is StopReason.INTERRUPTED
        assert (result.iterations, result.objective) == (seen[-1].iteration, seen[-1].objective)
        assert (result.x == seen[-1].x).all()
        assert len(result.history.lam) == len(seen)


@pytest.fixture
def ctrl_c(tmp_path, monkeypatch):
    """Pressed when a progress bar shows the second iteration."""

    def update(self, iteration, *_):
        if iteration == 2:
            raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sgks_fast._runtime.progress.Progress.update", update)


@pytest.mark.parametrize("command", ["ct", "deblur"])
def test_scans_and_images_pass_an_interrupt_on(ctrl_c, rng, command):
    tifffile = pytest.importorskip("tifffile")
    head, angles = np.pad(problems.shepp_logan(56), 4), np.linspace(0, 177, 60)
    if command == "ct":
        data = (ParallelBeam(64, angles) @ head.ravel()).reshape(60, 64)
        call = partial(tomography.reconstruct, data, angles, values="integrals")
        flags = ["--angles", "0:177", "--values", "integrals"]
    else:
        np.save("psf.npy", psf := rng.random((5, 5)))
        call = partial(imaging.deblur, data := head, psf, boundary="unknown")
        flags = ["--psf", "psf.npy", "--boundary", "unknown"]
    with pytest.raises(KeyboardInterrupt) as caught:
        call(lam=1.0, progress=True)
    assert caught.value.result.stop_reason is StopReason.INTERRUPTED

    tifffile.imwrite("data.tif", data)
    assert main([command, "data.tif", *flags, "--lam", "1", "-o", "x.npy"]) == 130
    assert np.load("x.npy") == pytest.approx(np.asarray(caught.value.result), abs=1e-5)


def test_an_interrupt_leaves_the_other_channels_as_they_were(ctrl_c, rng):
    image = rng.random((2, 64, 64))
    with pytest.raises(KeyboardInterrupt) as caught:
        imaging.deblur(image, rng.random((5, 5)), axes="CYX", progress=True)
    assert (caught.value.result.image == image).all((1, 2)).tolist() == [False, True]


def test_the_command_writes_it(ctrl_c, capsys):
    np.savez("p.npz", A=A, b=B)
    assert main(["solve", "p.npz", "--lam", "1e-4", "--maxiter", "99"]) == 130
    assert "Interrupted" in capsys.readouterr().out
    stopped = solve(A, B, lam=1e-4, maxiter=99, callback=lambda state: state.iteration == 2)
    assert (np.load("x.npy") == stopped.x).all()


@pytest.mark.parametrize("closed", [False, True])
def test_progress_without_a_stream(monkeypatch, capsys, closed):
    stream = io.StringIO()
    stream.close()
    with monkeypatch.context() as patch:
        patch.setattr("sys.stderr", stream if closed else None)
        assert solve(A, B, lam=1.0, progress=True).converged
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [
        ("0:", "", "memory.max"),
        ("0:", "", "memory.high"),
        ("7:memory", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_nested_control_group(tmp_path, monkeypatch, line, mount, name):
    step = tmp_path / "sys/fs/cgroup" / mount / "slurm/job_1/step_0"
    for folder in (step, tmp_path / "proc/self"):
        folder.mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}:/slurm/job_1/step_0\n")
    (step / name).write_text("max\n")
    (step.parent / name).write_text("123456789\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.limit() == 123456789


@pytest.mark.parametrize(
    "grant", [{"MEM_PER_NODE": "600"}, {"MEM_PER_CPU": "150", "CPUS_ON_NODE": "4"}], ids=str
)
def test_slurms_grant_is_a_limit(monkeypatch, grant):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # Which grants all of it.
    assert memory.limit() > 600 * 2**20
    for name, value in grant.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.free() < memory.limit() == 600 * 2**20


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"lam": "auto"}, {"penalty": Lp(1)}, {"method": "gks", "tol": 0}], ids=str
)
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # The search is cut short.
def test_a_run_is_refused_if_it_would_hold_more_than_is_free(monkeypatch, options):
    p = problems.deblur(image=problems.shepp_logan(400))
    run = partial(solve, p.A, p.b, p.L, **{"lam": 0.01, "maxiter": 30} | options)
    run()
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "free", lambda: 3 * peak)
    run()
    monkeypatch.setattr(memory, "free", lambda: 0.8 * peak)
    with pytest.raises(MemoryError, match=r"is free: (lower maxiter to \d+|.* would fit)"):
        run()


def test_the_advised_number_of_iterations_fits(monkeypatch):
    p = problems.deblur(image=problems.shepp_logan(200))
    run = partial(solve, p.A, p.b, p.L, 0.01, method="gks", tol=0)
    monkeypatch.setattr(memory, "free", lambda: 5e7)
    with pytest.raises(MemoryError, match="50 MB is free") as caught:
        run(maxiter=500)
    most = int(re.search(r"maxiter to (\d+)", str(caught.value))[1])
    assert run(maxiter=most).iterations == most


def test_a_demo_that_does_not_fit_is_refused_before_it_starts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(memory, "free", lambda: 5e8)
    monkeypatch.setattr("sgks_fast._cli.demo.Setting", None)  # So nothing can run.
    assert main(["demo", "dynamic-ct", "--paper", "--quiet"]) == 2
    assert re.search(r"500 MB is free: --size \d+ would fit", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def test_what_other_processes_use_is_not_free(tmp_path, monkeypatch):
    files = {
        "sys/fs/cgroup/memory.max": "900000000",
        "sys/fs/cgroup/memory.current": "0",
        "sys/fs/cgroup/memory.stat": "anon 5\ninactive_file 100000000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    whole = psutil.virtual_memory()._replace(available=700_000 * 1024)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: whole)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=9, vms=99))
    assert memory.free() == 700_000 * 1024
    (tmp_path / "sys/fs/cgroup/memory.current").write_text("800000000")
    assert memory.free() == 200_000_000


@pytest.mark.parametrize("lam", [0.01, "auto", Discrepancy(noise_level=0.02)], ids=str)
def test_a_call_frees_its_memory_without_the_collector(lam):
    p = problems.deblur(image=problems.shepp_logan(200))
    solve(p.A, p.b, p.L, lam)
    gc.disable()
    tracemalloc.start()
    try:
        solve(p.A, p.b, p.L, lam)
        assert tracemalloc.get_traced_memory()[0] < p.b.nbytes
    finally:
        tracemalloc.stop()
        gc.enable()


def test_the_bar_ends_with_the_result(capsys):
    result = solve(A, B, lam=1e-4, progress=True)
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith(f"iteration {result.iterations}, objective {result.objective:.7g}")


def test_short_kernels_give_way_to_other_threads(monkeypatch):
    """Within a solve on the caller's operator, and in a product for the caller's own loop."""
    threaded, pays = [], threads._pays
    monkeypatch.setattr(threads, "_pays", lambda work: threaded.append(pays(work)) or threaded[-1])
    A, L, b = Convolution(np.ones((3, 3)), (300, 300)), Gradient((300, 300)), np.arange(9e4)
    foreign = aslinearoperator(A.tocsr())
    A.T @ (A @ b)
    solve(foreign, b, L, 1.0, maxiter=3)
    assert threaded and not any(threaded)
    solve(A, b, L, 1.0, maxiter=3)
    assert any(threaded)
