"""The default as it is compiled for this processor, and for one without AVX-512."""

import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

from sgks_fast import solve

from . import tikhonov
from .timing import note, print_table, timed

_FEATURES = (
    "avx avx2 bmi bmi2 cmov cx16 f16c fma lzcnt mmx movbe popcnt sse sse2 sse3 sse4.1 sse4.2"
)
_MOST_ITERATIONS = 80  # About those of CT and seismic in the race against the peers.
HASWELL = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in f"{_FEATURES} ssse3 xsave".split()),
}


@lru_cache(maxsize=1)
def _solver(name, scale, tooth):
    p = tikhonov.tooth_problem(tooth) if name == "tooth" else tikhonov.raced(name, scale)[0]
    run = partial(solve, p.A, p.b, p.L, p.lam, maxiter=_MOST_ITERATIONS)
    run()
    return run


def _seconds(*problem):
    return timed(_solver(*problem))[0]


def _worker(environment):
    worker = ProcessPoolExecutor(1, get_context("spawn"))
    with patch.dict(os.environ, environment):
        worker.submit(int).result()
    return worker


def without_avx512(arguments):
    """The share of its speed that the default keeps without AVX-512. The peers do not change."""
    names, rows = arguments.problems or tikhonov.RACED, []
    with _worker({}) as native, _worker(HASWELL) as haswell:
        for name in (*names, *["tooth"] * Path(arguments.tooth).exists()):
            task = _seconds, name, arguments.scale, arguments.tooth
            rounds = [
                [worker.submit(*task).result() for worker in (native, haswell)]
                for _ in range(arguments.rounds)
            ]
            wide, narrow = map(statistics.median, zip(*rounds, strict=True))
            rows.append([name, f"{wide:.3g} s", f"{narrow:.3g} s", f"{wide / narrow:.0%}"])
            note(*rows[-1])
    print_table(["", "this processor", "Haswell", "share"], rows)
