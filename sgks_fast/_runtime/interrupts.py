"""Ctrl-C loses nothing: the `KeyboardInterrupt` carries what was reached, as its `result`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@contextmanager
def carrying(kind: type) -> Iterator[None]:
    """An interrupt leaves the block with a `result` of that kind, or else with None."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if not isinstance(vars(interrupt).get("result"), kind):
            vars(interrupt)["result"] = None
        raise


def delivered(result: T, interrupted: bool) -> T:
    """Raises an interrupt anew, once what `salvaged` has kept is made into a whole result."""
    if interrupted:
        vars(interrupt := KeyboardInterrupt())["result"] = result
        raise interrupt
    return result


def salvaged(call: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    """What the call returns, or has reached when it is interrupted."""
    try:
        return call(*arguments, **keywords)
    except KeyboardInterrupt as interrupt:
        reached: T | None = vars(interrupt).get("result")
        if reached is None:
            raise
        return reached
