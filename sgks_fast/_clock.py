"""Seconds spent in each component of a run."""

from collections import defaultdict
from time import perf_counter


class Clock:
    """Charges the time since the last lap to a component."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = perf_counter()

    def lap(self, component: str) -> None:
        now = perf_counter()
        self.seconds[component] += now - self._last
        self._last = now
