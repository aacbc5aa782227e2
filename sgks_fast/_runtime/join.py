"""Finds the team of a call. MPI is imported only if there is one."""

from typing import Any

from .team import Team


def join(comm: Any) -> Team:
    """The team of an mpi4py communicator, or of this process alone."""
    if comm is None:
        return Team()
    from .mpi import Ranks

    return Ranks(comm)
