"""Refuses a request that cannot fit in memory, before anything is allocated."""

import contextlib
import math
import os
from bisect import bisect_right
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import psutil

_ROOT = Path("/")
NEGLIGIBLE = 2**24  # Bytes that are not worth asking the system about.
_DROPPABLE = "inactive_file", "active_file"
_OLD = "memory.limit_in_bytes"  # The limit in the first version of control groups.
_LOOSE = 2**20  # A limit this many times the memory is how the system writes "none".
# The bytes that a caller has granted. What a run buys only if it fits stays well within them.
allowance = ContextVar("allowance", default=math.inf)


@cache
def _group_files(root: Path) -> list[Path]:
    """Those with the limits of this process's control groups, and of every group above them."""
    groups = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    files = set()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if not controllers or "memory" in controllers.split(","):
            names = [_OLD] if controllers else ["memory.max", "memory.high"]
            mount, inner = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
            files |= {mount / folder / name for folder in (inner, *inner.parents) for name in names}
    return list(filter(os.path.exists, files))


def _number(path: Path) -> float:
    with contextlib.suppress(OSError, ValueError):
        return int(path.read_text())
    return math.inf


@cache
def _group_limits(root: Path) -> list[float]:
    """Read once, since that takes as long as a small solve."""
    return [_number(path) for path in _group_files(root)]


@cache
def _physical() -> int:
    return int(psutil.virtual_memory().total)


def _address_space() -> float:
    """The limit on this process alone."""
    with contextlib.suppress(ImportError):
        import resource

        if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            return size
    return math.inf


def _slurm_grant() -> float:
    """For this node. Many clusters enforce it by watching, with no control group."""

    def number(name: str) -> float:
        value = os.environ.get(f"SLURM_{name}", "")
        return float(value) if value.isdecimal() else 0.0

    cpus = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1.0
    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * cpus) or math.inf


def _shared_limit() -> float:
    return min(size for size in (_physical(), _slurm_grant(), *_group_limits(_ROOT)) if size > 0)


def limit(sharers: int = 1) -> float:
    """The bytes that this process may use, if that many share the machine or the job."""
    return min(_shared_limit() / sharers, _address_space())


def _used_in_group(limit_file: Path) -> float:
    """By all processes of a control group, less the cached files that the system can drop."""
    old = limit_file.name == _OLD
    used = _number(limit_file.with_name("memory.usage_in_bytes" if old else "memory.current"))
    with contextlib.suppress(OSError, ValueError):
        words = limit_file.with_name("memory.stat").read_text().split()
        counts = dict(zip(words[::2], map(int, words[1::2]), strict=True))
        return used - sum(counts.get("total_" * old + name, 0) for name in _DROPPABLE)
    return 0.0


def free(sharers: int = 1) -> float:
    """About the bytes that can still be had."""
    own, most = psutil.Process().memory_info(), _shared_limit()
    left = [psutil.virtual_memory().available, most - own.rss]
    for path, size in zip(_group_files(_ROOT), _group_limits(_ROOT), strict=True):
        if size < _LOOSE * most and (used := _used_in_group(path)) < math.inf:
            left.append(size - used)
    return float(max(min(min(left) / sharers, _address_space() - own.vms), 0))


def largest(needs: Callable[[int], float], most: int, room: float) -> int:
    """The largest count up to `most` whose needs fit in the room; −1 if not even 0 does."""
    return bisect_right(range(most + 1), room, key=needs) - 1


def refusal(size: float, room: float, what: str, advice: str) -> MemoryError:
    def spelt(count: float) -> str:
        return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"

    return MemoryError(f"{what} needs {spelt(size)} of memory, and {spelt(room)} is free: {advice}")


def require(size: float, what: str, advice: str) -> None:
    """Raise MemoryError if `size` more bytes cannot be had."""
    if size > NEGLIGIBLE and size > (room := free()):
        raise refusal(size, room, what, advice)
