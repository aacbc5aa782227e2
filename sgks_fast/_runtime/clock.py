"""Seconds spent in each component of a run, kept apart from the mathematics."""

from collections import defaultdict
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from time import perf_counter
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_running: ContextVar["Clock | None"] = ContextVar("clock", default=None)


class Clock:
    """Inside `with`, charges each moment to the innermost `timed` function, or to "setup"."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._component, self._since = "setup", perf_counter()

    def __enter__(self) -> "Clock":
        self._token = _running.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _running.reset(self._token)

    def switch(self, component: str) -> None:
        """Charge `component` from now on."""
        now = perf_counter()
        self._seconds[self._component] += now - self._since
        self._component, self._since = component, now

    def take(self) -> dict[str, float]:
        """The seconds since the last call."""
        self.switch(self._component)
        seconds, self._seconds = dict(self._seconds), defaultdict(float)
        return seconds


def timed(component: str) -> Callable[[Function], Function]:
    """Charge a function's time to a component of the running clock."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def charged(*arguments: Any, **keywords: Any) -> Any:
            clock = _running.get()
            if clock is None:
                return function(*arguments, **keywords)
            outer, seconds, now = clock._component, clock._seconds, perf_counter()
            seconds[outer] += now - clock._since  # As `switch`, whose call would double the cost.
            clock._component, clock._since = component, now
            try:
                return function(*arguments, **keywords)
            finally:
                now = perf_counter()
                seconds[component] += now - clock._since
                clock._component, clock._since = outer, now

        return cast(Function, charged)

    return decorate
