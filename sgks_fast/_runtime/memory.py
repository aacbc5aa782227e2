"""Refuses a request that cannot fit in memory, before anything is allocated."""

import contextlib
import mmap
import os
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def limit() -> float:
    """The bytes that this process may use: the machine's, its container's, or its own limit."""
    limits = [2.0**47]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(size for size in limits if size > 0)


def free() -> float:
    """About the bytes that can still be had. Where the system does not say, half of the limit."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        available = int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
        return min(1024 * available, limit() - resident)
    return limit() / 2


def require(size: float, what: str, advice: str) -> None:
    """Raise MemoryError if `size` bytes cannot be had."""
    if size > 2**24 and size > limit():
        raise MemoryError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit() / 1e9:,.1f} GB: {advice}"
        )
