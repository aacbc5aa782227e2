"""A progress bar on standard error."""

import math
import threading
from contextlib import suppress

from tqdm import tqdm

# Standard error may be None, closed or a broken pipe. That is no reason to lose a run.
NO_STREAM = AttributeError, OSError, ValueError
_LAYOUT = "{desc} |{bar}| {elapsed}, {remaining} left"
# A log file keeps every drawing, so there are only two a second.
_OPTIONS = {"bar_format": _LAYOUT, "mininterval": 0.5, "miniters": 0, "smoothing": 0}


class _Drawn(tqdm):
    # tqdm's own thread would make a fork unsafe, and its own lock would fix how processes start.
    monitor_interval, _lock = 0, threading.RLock()


class Bar:
    """Shows a share of some work, a line of text, the time so far and the time left."""

    def __init__(self) -> None:
        self._drawn: _Drawn | None = None

    def show(self, share: float, line: str) -> None:
        with suppress(*NO_STREAM):
            if self._drawn is None:
                self._drawn = _Drawn(desc=line, total=1.0, initial=share, **_OPTIONS)
            self._drawn.set_description_str(line, refresh=False)
            self._drawn.update(max(share - self._drawn.n, 0.0))

    def close(self, finished: bool) -> None:
        if self._drawn is not None:
            self._drawn.n = 1.0 if finished else self._drawn.n
            with suppress(*NO_STREAM):
                self._drawn.close()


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
        numbers = f"objective {objective:.7g}, {spelt_error(error, proven)}"
        self.show(share, f"iteration {iteration}, {numbers}")
