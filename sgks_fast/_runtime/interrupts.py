"""Neither Ctrl-C nor a fault in the caller's code loses work: the exception carries it.

Its `result` is what the call had reached. A call that gives several has them as `results`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


def _is_ours(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_ours, value))
    return value is None or type(value).__module__.startswith(__name__.partition(".")[0] + ".")


def hand_back(error: BaseException, **reached: Any) -> None:
    """Set those attributes, but for any that the caller's own exception has a use for."""
    vars(error).update({k: v for k, v in reached.items() if _is_ours(getattr(error, k, None))})


@contextmanager
def carrying(kind: type, otherwise: Callable[[], Any] = lambda: None) -> Iterator[None]:
    """An exception leaves the block with a `result` of that kind, or else with the other."""
    try:
        yield
    except BaseException as error:
        if not isinstance(vars(error).get("result"), kind):
            hand_back(error, result=otherwise())
        raise


@contextmanager
def collecting(count: int, kind: type) -> Iterator[list[Any]]:
    """A place for each of that many results, which the block fills in order.

    An exception carries them all, and its own `result` in the first place that is left.
    """
    results: list[Any] = [None] * count
    try:
        with carrying(kind):
            yield results
    except BaseException as error:
        left = [k for k in range(count) if results[k] is None]
        if isinstance(last := vars(error).get("result"), kind) and left:
            results[left[0]] = last
        hand_back(error, results=results)
        raise


def delivered(result: T, interrupted: bool) -> T:
    """Raises an interrupt anew, once what `salvaged` has kept is made into a whole result."""
    if interrupted:
        hand_back(interrupt := KeyboardInterrupt(), result=result)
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
