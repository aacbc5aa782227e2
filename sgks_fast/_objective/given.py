"""What a caller passes for a term. It becomes a `Term` once the problem is known."""

from typing import Any

from .objective import Objective


class Fidelity:
    """What a caller may pass as `fidelity`."""

    _default_bounds: Any = None

    def _as_fit(self, problem: Objective) -> tuple[Objective, Any]:
        """The problem with this fit, and a copy of this object with its defaults filled in."""
        raise NotImplementedError


class Penalty:
    """What a caller may pass as `penalty`."""

    def _as_penalty(self, problem: Objective, L: Any) -> tuple[Objective, Any]:
        """The same for a penalty. L is the caller's own."""
        raise NotImplementedError
