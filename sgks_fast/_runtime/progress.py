"""A progress bar on standard error."""

import math
import sys
from contextlib import suppress
from time import perf_counter

_WIDTH = 28
# Standard error may be None, closed or a broken pipe. That is no reason to lose a run.
_NO_STREAM = AttributeError, OSError, ValueError


class Progress:
    """Shows how near the run is to `maxiter` or, on a log scale, to `tol`: whichever is nearer."""

    def __init__(self, maxiter: int, tol: float) -> None:
        self._maxiter, self._tol, self._share = maxiter, tol, 0.0
        self._start, self._drawn = perf_counter(), -math.inf
        self._interval, self._line = 2.0, ""
        with suppress(*_NO_STREAM):
            self._interval = 0.1 if sys.stderr.isatty() else self._interval

    def update(self, iteration: int, objective: float, change: float) -> None:
        share = iteration / max(self._maxiter, 1)
        if 0 < self._tol < 1 and 0 < change < 1:
            share = max(share, min((math.log(change) / math.log(self._tol)) ** 2, 0.97))
        self._share = max(self._share, share)
        self._line = f"iteration {iteration:<5} objective {objective:<12.7g} change {change:.1e}"
        if perf_counter() - self._drawn >= self._interval:
            self._draw("")

    def close(self, converged: bool) -> None:
        self._share = 1.0 if converged else self._share
        self._draw("\n")

    def _draw(self, end: str) -> None:
        self._drawn = perf_counter()
        bar = ("#" * round(_WIDTH * self._share)).ljust(_WIDTH, "-")
        text = f"\r[{bar}] {self._line} {self._drawn - self._start:5.1f} s"
        with suppress(*_NO_STREAM):
            sys.stderr.write(text + end)
            sys.stderr.flush()
