"""How `sgks ct` finds out whether it is one of several ranks."""

import os
import subprocess
import sys

import pytest

from sgks_fast._cli import launcher
from sgks_fast._runtime import memory

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}


@pytest.fixture(autouse=True)
def clean(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PMI", "OMPI_", "MPI_LOCAL")):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({}, 1),
        ({"SLURM_PROCID": "3", "SLURM_NTASKS": "8"}, 1),
        (STEP, 4),
        (SHELL, 1),
        (SHELL | {"PMI_SIZE": "4"}, 1),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        (STEP | {"PMI_ID": "0"}, None),
        ({"PMIX_RANK": "1"}, None),
    ],
)
def test_what_the_launcher_promises(monkeypatch, variables, ranks):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launcher._promised() == ranks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"SLURM_PROCID": "1"}, "missing.h5"),
        (STEP | {"SLURM_PROCID": "1"}, "MPI sees 1"),
        ({"PMI_SIZE": "2", "PMI_RANK": "1", "MPI4PY_LIBMPI": "/no/library"}, "MPI"),
    ],
)
def test_an_error_is_never_silent(variables, cause):
    command = [sys.executable, "-m", "sgks_fast", "ct", "missing.h5"]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr and "Traceback" not in done.stderr


def test_a_limit_on_one_process_is_not_shared_out(monkeypatch):
    whole = memory.limit()
    assert memory.limit(4) == whole / 4
    monkeypatch.setattr(memory, "_address_space", lambda: whole / 8)
    assert memory.limit(4) == whole / 8
