"""What the readers of TIFF share: a file that is whole, and the meaning of its numbers."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .extras import library

# What tifffile logs, before it goes on with the pages that it can still reach.
_LOST = re.compile(
    "invalid (page offset|offset to)|corrupted (file|tag list)|incompletely written|missing data"
    "|is missing (files|[0-9]+ pages)|series failed to (read|reshape)|<asarray> failed"
)
_POLYNOMIALS = range(4)  # ImageJ's functions of degree one to four.
_NO_FUNCTION = 20


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Refuses a file that turns out to have lost some of its pages."""
    logger, faults, thread = logging.getLogger("tifffile"), list[str](), threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if lost := record.thread == thread and _LOST.search(record.getMessage()):
            faults.append(re.sub(r"^<.*?> *", "", record.getMessage()))
        return not lost

    logger.addFilter(keep)
    try:
        with library("tifffile").TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(keep)
        if faults:
            raise ValueError(
                f"it is cut short or damaged, or a file of it is missing ({faults[0]})"
            )


def calibration(file: Any) -> tuple[float, ...] | None:
    """ImageJ's polynomial from the integers to their values, from the constant up.

    It is empty if the integers are the values, and None for a function of another kind.
    """
    said = (file.is_imagej and file.imagej_metadata) or {}
    if (kind := said.get("cf", _NO_FUNCTION)) == _NO_FUNCTION or file.pages.first.dtype.kind == "f":
        return ()
    if kind not in _POLYNOMIALS:
        return None
    return tuple(float(said.get(f"c{power}", power == 1)) for power in range(kind + 2))


def files(file: Any) -> tuple[Path, ...]:
    """The others that its series go on in."""
    pages = (page for series in file.series if series.is_multifile for page in series if page)
    return tuple({Path(page.parent.filehandle.path) for page in pages})
