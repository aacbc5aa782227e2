"""The form of A that a run iterates with."""

from collections.abc import Callable
from weakref import WeakMethod

from .._operators import Operator


class Products:
    """A faster and less exact form of A while that serves, and then A itself.

    Steps are taken with `A`. Gradients are refreshed, and results judged, with the caller's own.
    """

    def __init__(self, exact: Operator, fast: Operator) -> None:
        self._exact = exact
        self.A = fast if fast.precision > exact.precision else exact
        self.given_up: str | None = None  # Why the faster form was, if it was.
        self._refreshers: list[WeakMethod[Callable[[], None]]] = []

    @property
    def inexact(self) -> bool:
        return self.A is not self._exact

    def on_exact(self, refresh: Callable[[], None]) -> None:
        """Have a method called at the change, to compute again what it holds of the fast form."""
        if self.inexact:
            self._refreshers.append(WeakMethod(refresh))

    def make_exact(self, why: str) -> None:
        self.given_up = why if self.inexact else self.given_up
        self.A, waiting, self._refreshers = self._exact, self._refreshers, []
        for refresh in filter(None, (reference() for reference in waiting)):
            refresh()
