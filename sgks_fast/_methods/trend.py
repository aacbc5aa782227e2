"""The way that x still has to go, if the run goes on as it has lately."""

import math

from .iterate import Iterate

_WINDOW = 1 / 4  # The share of the run that shows how it goes.
_FEWEST = 4  # With fewer steps in a window, their lengths vary too much by chance to show a trend.
_SLOWEST = 0.97  # A run that does not slow down is taken to do so by this, window by window.


class Trend:
    """From window to window, steps shrink as they or the gradient last did, whichever is slower.

    What a linear method has not met yet stays the same in all its gradients, and the rest of them
    are orthogonal. So their least combination (Paige and Saunders's minimum residual) limits that
    part to the share `lasting` of the last one.
    """

    def __init__(self) -> None:
        self._travelled, self._least = list[float](), list[float]()
        self.lasting, self._smoothed = 1.0, 0.0

    def __len__(self) -> int:
        return len(self._least)

    @property
    def travelled(self) -> float:
        """The sum of the steps' lengths."""
        return self._travelled[-1]

    def add(self, it: Iterate) -> None:
        first = not self._least
        self._travelled.append(0.0 if first else self.travelled + it.change * it.x_norm)
        self._least.append(it.gradient_norm if first else min(self._least[-1], it.gradient_norm))
        smoothed, norm = self._smoothed, it.gradient_norm
        self.lasting = 1.0 if first or not norm else smoothed / math.hypot(smoothed, norm)
        self._smoothed = self.lasting * norm

    def rest(self) -> float:
        """The sum of all steps to come; 0 before the first."""
        if len(self) < 2:
            return 0.0
        window, travelled = math.ceil(_WINDOW * (len(self) - 1)), self._travelled
        last, fall = (
            travelled[-1] - travelled[-1 - window],
            self._least[-1] / (self._least[-1 - window] or 1.0),
        )
        if window >= _FEWEST:
            fall = max(
                fall, last / (travelled[-1 - window] - travelled[-1 - 2 * window] or math.inf)
            )
        return last * min(fall, _SLOWEST) / (1 - min(fall, _SLOWEST))
