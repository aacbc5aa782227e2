"""The form of A that a run iterates with."""

from .._operators import Operator


class Products:
    """A faster and less exact form of A while that serves, and then A itself.

    Steps are taken with `A`. Gradients are refreshed, and results judged, with the caller's own.
    """

    def __init__(self, exact: Operator, fast: Operator) -> None:
        self._exact = exact
        self.A = fast if fast.precision > exact.precision else exact

    @property
    def inexact(self) -> bool:
        return self.A is not self._exact

    def make_exact(self) -> None:
        self.A = self._exact
