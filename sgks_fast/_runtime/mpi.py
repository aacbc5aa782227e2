"""A team of MPI ranks, in which a fault on one rank ends the call on all.

Every exchange starts with the same small reduction, the header, which also carries short sums. A
rank that has failed need not know what the others are about to exchange: it sends one header, with
its flag set.
"""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from .._types import Array
from . import memory
from .clock import timed
from .team import Team

try:
    from mpi4py import MPI
except ImportError as error:
    raise ImportError(f"MPI runs need {error.name}: install sgks-fast[mpi]") from None
except RuntimeError as error:  # A wheel of mpi4py looks for the library when it is imported.
    cause = " ".join(str(error).split())
    raise ImportError(f"mpi4py finds no MPI library; install mpich, say ({cause})") from None

# The header: the count of faults, a code for the exchange and its square, and room for short sums.
_FAULTS, _CODE, _SQUARE, _SUMS, _LENGTH = 0, 1, 2, 3, 64
_CODES = 8191  # So that the sums of their squares are exact on a million ranks.
_GATHER, _HALO, _END = range(_CODES - 3, _CODES)


def _describe(error: BaseException) -> tuple[type[BaseException], str]:
    """The nearest built-in type, which every rank knows, and the text."""
    kind = next(each for each in type(error).__mro__ if each.__module__ == "builtins")
    return kind, f"{type(error).__name__}: {error}"


def _cores() -> set[int]:
    affinity = getattr(os, "sched_getaffinity", None)
    return set(affinity(0) if affinity else range(os.cpu_count() or 1))


class Ranks(Team):
    """Works on a duplicate of the communicator, so the caller's own messages are safe."""

    def __init__(self, comm: Any) -> None:
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
        self._comm, self.rank, self.size = comm.Dup(), comm.rank, comm.size
        self._header, self._restore = np.zeros(_LENGTH), ExitStack()
        self._fault: BaseException | None = None
        self._ended = False

        node, cores = MPI.Get_processor_name(), _cores()
        nearby = [theirs for name, theirs in self.gather((node, cores)) if name == node]
        claims = Counter(core for theirs in nearby for core in theirs)
        share = min(int(sum(1 / claims[core] for core in cores) + 1e-9), numba.get_num_threads())
        mine = share, memory.limit(len(nearby)), memory.free(len(nearby))
        # The same on all ranks, whose copies of a sum must have the same bits.
        threads, self._memory, self._free = np.min(self.gather(mine), axis=0).tolist()
        self._threads = max(int(threads), 1)

    def __enter__(self) -> Team:
        self._restore.callback(self._comm.Free)
        self._restore.callback(numba.set_num_threads, numba.get_num_threads())
        self._restore.enter_context(threadpool_limits(self._threads, "blas"))
        numba.set_num_threads(self._threads)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._restore:
            if not self._ended:
                self._fault = error
                self._exchange(_END)

    @property
    def memory(self) -> float:
        return float(self._memory)

    @property
    def free_memory(self) -> float:
        return float(self._free)

    def _spread_fault(self) -> None:
        faults = self._comm.allgather(self._fault and _describe(self._fault))
        if self._fault is None:
            rank, (kind, text) = next(pair for pair in enumerate(faults) if pair[1])
            error: BaseException = RuntimeError(message := f"on rank {rank}, {text}")
            with suppress(TypeError):  # A few types need more than a message.
                error = kind(message)
            raise error

    @timed("communication")
    def _exchange(self, code: int, sums: Any = (), then: Callable[[], Any] = tuple) -> Array:
        """Add up the header. If all is well, `then` exchanges the rest; it must not fail."""
        header = self._header
        header[:_SUMS] = self._fault is not None, code, code * code
        header[_SUMS:] = 0.0
        header[_SUMS : _SUMS + len(sums)] = sums
        try:
            self._comm.Allreduce(MPI.IN_PLACE, header)
        finally:  # Even on Ctrl-C, since the others go on.
            apart = header[_CODE] != self.size * code or header[_SQUARE] != self.size * code * code
            self._ended = bool(header[_FAULTS] or apart)
            if header[_FAULTS]:
                self._spread_fault()
            elif apart:
                raise RuntimeError(
                    "the ranks have taken different steps: give them the same arguments, libraries "
                    "and kind of processor"
                )
            else:
                then()
        return header[_SUMS : _SUMS + len(sums)].copy()

    def sum(self, partial: Any) -> Any:
        total = np.array(partial, float, order="C")
        if total.size > _LENGTH - _SUMS:
            self.add(total.reshape(-1))
            return total
        total = self._exchange(total.size, total.ravel()).reshape(total.shape)
        return total if total.ndim else float(total)

    def add(self, vector: Array, number: float = 0.0) -> float:
        code = _LENGTH + vector.size % (_GATHER - _LENGTH)
        sums = self._exchange(code, [number], lambda: self._comm.Allreduce(MPI.IN_PLACE, vector))
        return float(sums[0])

    def gather(self, value: Any) -> list[Any]:
        sent, received = MPI.pickle.dumps(value), list[bytes]()
        self._exchange(_GATHER, then=lambda: received.extend(self._comm.allgather(sent)))
        return [MPI.pickle.loads(each) for each in received]

    def neighbours(self, first: Array, last: Array) -> tuple[Array | None, Array | None]:
        inside = self.rank > 0, self.rank < self.size - 1
        down, up = self.rank - 1, self.rank + 1
        down, up = down if inside[0] else MPI.PROC_NULL, up if inside[1] else MPI.PROC_NULL
        below, above = np.empty_like(last), np.empty_like(first)

        def swap() -> None:
            try:
                if first.size:
                    self._comm.Sendrecv(first, down, 0, above, up)
            finally:
                if last.size:
                    self._comm.Sendrecv(last, up, 0, below, down)

        self._exchange(_HALO, then=swap)
        return below if inside[0] else None, above if inside[1] else None
