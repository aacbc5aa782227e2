"""Refuses a request that cannot fit in memory, before anything is allocated."""

import contextlib
import ctypes
import mmap
import os
import sys
from functools import cache
from pathlib import Path

_ROOT = Path("/")


@cache
def _group_files(root: Path) -> list[Path]:
    """The limits of this process's control groups, and of every group above them."""
    groups = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    files = set()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            mount, inner = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
            files |= {mount / folder / name for folder in (inner, *inner.parents)}
    return list(filter(os.path.exists, files))


def _windows_memory() -> tuple[int, int]:
    """The physical bytes, and those that are free."""
    status = (ctypes.c_uint64 * 8)()  # MEMORYSTATUSEX, which starts with its own length.
    status[0] = ctypes.sizeof(status)
    vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status)
    return status[1], status[2]


def limit() -> float:
    """The bytes that this process may use: the machine's, its job's, or its own limit."""
    limits = [2.0**47]
    if sys.platform == "win32":
        limits.append(_windows_memory()[0])
    else:
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _group_files(_ROOT):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(size for size in limits if size > 0)


def free() -> float:
    """About the bytes that can still be had. Where the system does not say, half of the limit."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        available = int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
        return min(1024 * available, limit() - resident)
    return (sys.platform == "win32" and _windows_memory()[1]) or limit() / 2


def require(size: float, what: str, advice: str) -> None:
    """Raise MemoryError if `size` bytes cannot be had."""
    if size > 2**24 and size > limit():
        raise MemoryError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit() / 1e9:,.1f} GB: {advice}"
        )
