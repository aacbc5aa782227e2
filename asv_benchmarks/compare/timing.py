"""Times a solver until its objective reaches a target."""

import platform
import statistics
import sys
from dataclasses import dataclass, field
from time import perf_counter, sleep

import numba
import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator


class Stop(Exception):
    """Ends a solver from inside."""


class Watch:
    """A solver calls this with each iterate. The clock stands still while the objective is taken.

    Iterates before number `skip` are not looked at, since an earlier round has ruled them out.
    """

    def __init__(self, objective, target, budget=np.inf, skip=0):
        self._objective, self._target, self._budget, self._skip = objective, target, budget, skip
        self.seconds, self.count, self.best = 0.0, 0, np.inf
        self._resumed = perf_counter()

    @property
    def reached(self):
        return self.best <= self._target

    def __call__(self, x):
        self.seconds += perf_counter() - self._resumed
        self.count += 1
        if self.count > self._skip:
            self.best = min(self.best, self._objective(np.ravel(x)))
        if self.reached or self.seconds > self._budget:
            raise Stop
        self._resumed = perf_counter()

    def run(self, solver):
        rest()
        self._resumed = perf_counter()
        try:
            solver(self)
        except Stop:
            return self
        self.seconds += perf_counter() - self._resumed
        return self


def spying(operator, function, watch):
    """For a solver without a callback: shows `watch` its local `x` at each product with Aᵀ."""

    def rmatvec(y):
        frame = sys._getframe()
        while frame and frame.f_code.co_name != function:
            frame = frame.f_back
        if frame and frame.f_locals.get("x") is not None:
            watch(frame.f_locals["x"])
        return operator.rmatvec(y)

    return LinearOperator(operator.shape, operator.matvec, rmatvec, dtype=float)


@dataclass
class Entry:
    """One solver's times in the rounds of a race."""

    seconds: list = field(default_factory=list)
    count: int = 0
    reached: bool = True

    @property
    def median(self):
        return statistics.median(self.seconds)

    def __str__(self):
        if not self.reached:
            return f"> {self.median:.3g} s"
        spread = f"{min(self.seconds):.3g}–{max(self.seconds):.3g}, " * (len(self.seconds) > 1)
        return f"{self.median:.3g} s ({spread}{self.count} it.)"


def rest(seconds=0.15):
    """Lets the idle threads of the solver before stop spinning."""
    sleep(seconds)


def timed(function, *pause):
    rest(*pause)
    start = perf_counter()
    result = function()
    return perf_counter() - start, result


def interleaved(functions, rounds, warm=True, pause=0):
    """The median seconds of each function, over rounds that run them in turn."""
    times = {name: [] for name in functions}
    for _ in range(rounds + warm):
        for name, function in functions.items():
            times[name].append(timed(function, pause)[0])
    return {name: statistics.median(values[warm:]) for name, values in times.items()}


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def note(*words):
    print(*words, file=sys.stderr, flush=True)


def machine():
    return (
        f"{platform.machine()}, {numba.get_num_threads()} threads, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"Numba {numba.__version__}"
    )
