"""Reading plain text files, against the libraries alone."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from sgks_fast import problems
from sgks_fast._files import Source

from .limits import peak_memory
from .timing import interleaved, print_table


def reading(arguments):
    """The time and memory to read a plain file, over those of `mmread` and `loadtxt`."""
    rng, side, rows = np.random.default_rng(0), round(1500 * arguments.scale), []
    matrix, table = problems.ct(side // 7).A, rng.standard_normal((side, side))
    cases = {
        "sparse.mtx": (partial(scipy.io.mmwrite, a=matrix), scipy.io.mmread),
        "dense.mtx": (partial(scipy.io.mmwrite, a=table), scipy.io.mmread),
        "table.csv": (
            partial(np.savetxt, X=table, delimiter=","),
            partial(np.loadtxt, delimiter=","),
        ),
        "column.txt": (partial(np.savetxt, X=table.ravel(), fmt="%.6f"), np.loadtxt),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, read) in cases.items():
            write(path := Path(folder, name))
            races = {0: lambda path=path: Source(path).read("A"), 1: partial(read, path)}
            times, sizes = interleaved(races, arguments.rounds), [*map(peak_memory, races.values())]
            ratios = (f"{pair[0] / pair[1]:.2f}" for pair in (times, sizes))
            rows.append([name, f"{path.stat().st_size / 1e6:.0f} MB", f"{times[0]:.2f} s", *ratios])
    print_table(["", "size", "time", "over the library's", "memory, over the library's"], rows)
