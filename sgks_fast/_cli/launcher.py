"""Whether `mpiexec` or `srun` has started this process as one of several.

The environment only hints at that, since children inherit it. MPI itself has the last word.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"
_MPIEXEC = "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_ID"  # Which `srun` does not set.


def _number(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.getenv(name, "").isdigit()), None)


def _is_a_task() -> bool:
    """Whether Slurm has started this very process."""
    with suppress(OSError):
        return Path(f"/proc/{os.getppid()}/comm").read_text().startswith("slurmstepd")
    return False


def _promised() -> int | None:
    """The ranks that the launcher says it has started, or None if only MPI knows."""
    by_mpiexec = any(name in os.environ for name in _MPIEXEC)
    if "SLURM_PTY_PORT" in os.environ and not by_mpiexec and not _is_a_task():
        # Typed into the shell of an interactive step, whose other tasks are shells too.
        if _number("SLURM_PROCID"):
            raise ValueError("MPI cannot tell the tasks from a shell: unset SLURM_PTY_PORT")
        return 1
    if size := _number(*_SIZES, *["SLURM_STEP_NUM_TASKS"] * (not by_mpiexec)):
        return size
    return None if by_mpiexec or "PMIX_RANK" in os.environ or "PMI_RANK" in os.environ else 1


def world() -> Any:
    """The communicator of all ranks, or None for a process that was started alone."""
    if (size := _promised()) == 1:
        return None
    from .._runtime.mpi import MPI

    if size not in (None, MPI.COMM_WORLD.size):
        raise ValueError(
            f"{size} ranks were started, but MPI sees {MPI.COMM_WORLD.size}: use the launcher of "
            "the MPI library that mpi4py loads"
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def is_spoken_for() -> bool:
    """Whether MPI has shown that a first rank runs too, which reports for all."""
    MPI = sys.modules.get("mpi4py.MPI")
    return bool(MPI and MPI.Is_initialized() and MPI.COMM_WORLD.rank)
