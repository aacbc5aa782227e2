"""What `mpiexec` or `srun` has told this process, which is read without starting MPI."""

import os
from typing import Any

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _number(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.getenv(name, "").isdigit()), default)


def rank() -> int:
    return _number(_RANKS, 0)


def world() -> Any:
    """The communicator of all ranks, or None for a process that was started alone."""
    if (size := _number(_SIZES, 1)) == 1:
        return None
    from .._runtime.mpi import MPI

    if MPI.COMM_WORLD.size != size:
        raise ValueError(
            f"{size} ranks were started, but MPI sees {MPI.COMM_WORLD.size}: use the launcher of "
            "the MPI library that mpi4py loads"
        )
    return MPI.COMM_WORLD
