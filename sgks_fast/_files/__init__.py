"""Arrays in files. Nothing is unpickled, and no declared size is trusted."""

from .read import Source
from .write import atomically, check_destination, vector_writer, write_all

__all__ = ["Source", "atomically", "check_destination", "vector_writer", "write_all"]
