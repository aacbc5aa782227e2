"""What equality constraints add to a solve."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sgks_fast import problems, solve

from .timing import interleaved, print_table

_COUNT = 20


def race(arguments):
    """The time with 20 constraints, over that without them."""
    rows, rng = [], np.random.default_rng(0)
    for name, make, size in ("CT", problems.ct, 256), ("gravity", problems.gravity_survey, 40):
        p = make(round(size * arguments.scale))
        n = p.x_true.size
        kinds = {
            "fixed values": sp.eye_array(n, format="csr")[rng.choice(n, _COUNT, replace=False)],
            "sums over regions": sp.csr_array((np.ones(n), (np.arange(n) * _COUNT // n, range(n)))),
            "dense rows": rng.random((_COUNT, n)),
        }
        runs = {"none": partial(solve, p.A, p.b, p.L, p.lam)}
        for kind, C in kinds.items():
            runs[kind] = partial(runs["none"], constraints=LinearConstraint(C, *[C @ p.x_true] * 2))
        assert all(run().converged for run in runs.values())
        seconds = interleaved(runs, arguments.rounds, warm=False, pause=0.15)
        ratios = (f"{seconds[kind] / seconds['none']:.2f}" for kind in kinds)
        rows.append([name, f"{seconds['none']:.2f} s", *ratios])
    print_table(["", "without", *kinds], rows)
