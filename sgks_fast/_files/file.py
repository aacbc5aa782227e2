"""A file that can be read more than once, even if it is a pipe or is compressed."""

import gzip
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from .._runtime import memory

_CHUNK = 2**20
_QUOTED = 250  # The characters of a cause that are kept at each end. It may quote a whole line.


class File:
    """`path` is what the user gave; "-" is standard input."""

    def __init__(self, path: Path) -> None:
        self.path, self._folders = path, list[Any]()

    def _copy(self, stream: Any) -> Path:
        self._folders.append(tempfile.TemporaryDirectory())
        copy = Path(self._folders[-1].name, "content")
        with copy.open("wb") as target:
            while chunk := stream.read(_CHUNK):
                memory.require(target.tell(), "its content", "check the file")
                target.write(chunk)
        return copy

    @cached_property
    def content(self) -> Path:
        """A plain file with the content: the file itself, or a copy that goes with this object."""
        path = self.path
        if path != self.origin:
            path = self._copy(sys.stdin.buffer)
        with path.open("rb") as stream:
            if stream.peek(2).startswith(b"\x1f\x8b"):
                return self._copy(gzip.GzipFile(fileobj=stream))
            # NumPy and SciPy would trust the suffix of a file that a browser has unpacked.
            return path if path.is_file() and path.suffix != ".gz" else self._copy(stream)

    @property
    def origin(self) -> Path:
        """Where the content comes from. Standard input may be redirected from a file."""
        return Path("/dev/stdin") if str(self.path) == "-" and not self.path.exists() else self.path

    @property
    def suffix(self) -> str:
        """In lower case, and without .gz."""
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def head(self) -> bytes:
        with self.content.open("rb") as stream:
            return stream.read(20)


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Damaged files raise all sorts of errors inside the parsers. This makes one kind of them."""
    try:
        yield
    except ImportError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if len(cause) > 2 * _QUOTED:
            cause = f"{cause[:_QUOTED]} … {cause[-_QUOTED:]}"
        raise ValueError(f"cannot read {what}: {cause}") from error
