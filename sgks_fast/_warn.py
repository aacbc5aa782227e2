"""Warnings that point at the user's line, however deep in the package they arise."""

import sys
import traceback
import warnings


def warn(message: str) -> None:
    packages = [
        str(frame.f_globals.get("__name__")).partition(".")[0]
        for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    level = len(packages) - packages[::-1].index(__name__.partition(".")[0])
    while packages[level : level + 1] == ["contextlib"]:  # It wraps some of our entry points.
        level += 1
    warnings.warn(message, stacklevel=level + 1)
