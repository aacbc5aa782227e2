"""A progress bar on standard error."""

import math
import shutil
import sys
from contextlib import suppress
from time import perf_counter

_WIDTH = 28
# Standard error may be None, closed or a broken pipe. That is no reason to lose a run.
NO_STREAM = AttributeError, OSError, ValueError


def _spelt(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Bar:
    """Shows a share of some work, a line of text, the time so far and the time left."""

    def __init__(self, done_before: float = 0.0) -> None:
        self._before = self._share = done_before
        self._start, self._drawn = perf_counter(), -math.inf
        self._interval, self._line = 2.0, ""
        with suppress(*NO_STREAM):
            self._interval = 0.1 if sys.stderr.isatty() else self._interval

    def show(self, share: float, line: str) -> None:
        self._share, self._line = max(self._share, share), line
        if perf_counter() - self._drawn >= self._interval:
            self._draw("")

    def close(self, finished: bool) -> None:
        self._share = 1.0 if finished else self._share
        self._draw("\n")

    def _draw(self, end: str) -> None:
        self._drawn = perf_counter()
        spent, done, left = self._drawn - self._start, self._share - self._before, ""
        if done > 0 and not end:
            left = f", {_spelt(spent * (1 - self._share) / done)} left"
        text = f"{self._line} {spent:5.1f} s{left:<14}"
        with suppress(*NO_STREAM):
            # A line that wraps cannot be drawn over.
            room = shutil.get_terminal_size().columns - 1 if sys.stderr.isatty() else sys.maxsize
            width = max(min(_WIDTH, room - len(f"[] {text}")), 0)
            bar = ("#" * round(width * self._share)).ljust(width, "-")
            sys.stderr.write("\r" + f"[{bar}] {text}"[:room] + end)
            sys.stderr.flush()


def spelt_error(error: float, proven: bool) -> str:
    if error == math.inf:
        return "error unknown"
    return f"error {'at most' if proven else 'about'} {error:.1e}"


class Progress(Bar):
    """Shows how near the run is to `maxiter` or, on a log scale, to an error of `goal`."""

    def __init__(self, goal: float) -> None:
        super().__init__()
        self._goal = goal

    def update(
        self, iteration: int, maxiter: int, objective: float, error: float, proven: bool
    ) -> None:
        share = iteration / maxiter if maxiter else 0.0
        if 0 < self._goal < 1 and 0 < error < 1:
            share = max(share, min(math.log(error) / math.log(self._goal), 0.97))
        numbers = f"objective {objective:<12.7g} {spelt_error(error, proven):<21}"
        self.show(share, f"iteration {iteration:<5} {numbers}")
