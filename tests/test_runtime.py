"""Interrupted runs, limits on memory, and the progress bar."""

import ctypes
import io
from types import SimpleNamespace

import numpy as np
import pytest

from reference import ill_posed
from sgks_fast import Gradient, Lp, StopReason, solve
from sgks_fast._cli import main
from sgks_fast._runtime import memory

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


def test_the_command_writes_it(tmp_path, monkeypatch, capsys):
    def update(self, iteration, *_):
        if iteration == 2:
            raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sgks_fast._runtime.progress.Progress.update", update)
    np.savez("p.npz", A=A, b=B)
    assert main(["solve", "p.npz", "--lam", "1e-4"]) == 130
    assert "Interrupted" in capsys.readouterr().out
    assert (np.load("x.npy") == solve(A, B, lam=1e-4, callback=lambda s: s.iteration == 2).x).all()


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
    [("0:", "", "memory.max"), ("7:memory", "memory", "memory.limit_in_bytes")],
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


def test_the_limit_on_windows(monkeypatch):
    def fill(status):
        assert status[0] == 64
        status[1], status[2] = 5000, 300

    kernel32 = SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.limit() == 5000
