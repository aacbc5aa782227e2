"""Says, once, that kernels are being compiled: a first call would otherwise seem to hang."""

import sys
from contextlib import suppress
from typing import Any

from numba.core import event

from .progress import NO_STREAM

_TEXT = "sgks-fast is compiling its kernels. Later runs on this machine load them from a cache."


class _Notice(event.Listener):
    wanted: bool | None = None  # None means on a terminal only.

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("sgks_kernels."):
            with suppress(*NO_STREAM):
                if sys.stderr.isatty() if self.wanted is None else self.wanted:
                    sys.stderr.write(f"\r{_TEXT}\n")
                    self.wanted = False

    def on_end(self, compilation: Any) -> None:
        """Numba asks for this method."""


notice = _Notice()
event.register("numba:compile", notice)
