"""How much memory this process may still take."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

# For control groups of version 2 and 1: where they are, the files of the limit and of the use, and
# the line of memory.stat for cached files, which count as used but can be reclaimed.
_CGROUPS = {
    "": (Path("/sys/fs/cgroup"), "memory.max", "memory.current", "inactive_file"),
    "memory": (
        Path("/sys/fs/cgroup/memory"),
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}
_MEMBERSHIP = Path("/proc/self/cgroup")


def free_memory() -> float:
    """Bytes: the least of what the machine, the container or batch job, and `ulimit` leave."""
    return max(min(psutil.virtual_memory().available, *_under_ulimit(), *_in_cgroups(), 2**62), 0)


def _under_ulimit() -> list[int]:
    if sys.platform != "linux":  # Elsewhere it is absent, or not enforced.
        return []
    import resource

    held = psutil.Process().memory_info()
    kinds = ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data))
    limits = ((resource.getrlimit(kind)[0], used) for kind, used in kinds)
    return [limit - used for limit, used in limits if limit != resource.RLIM_INFINITY]


def _in_cgroups() -> list[int]:
    left = []
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        root, limit, use, cached = _CGROUPS[controller]
        own = Path(group.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError, KeyError):  # There is no limit at this level.
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                facts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                left.append(room + int(facts[cached]))
    return left


def check_memory(name: str, size: float, advice: str = "Work on a part of it.") -> None:
    """Refuse to hold `size` bytes when there is not that much to spare."""
    if size >= 2**26 and size > (free := free_memory()):
        raise ValueError(
            f"{name} needs about {size / 2**30:,.1f} GiB of memory, and {free / 2**30:.1f} GiB "
            f"are free. {advice}"
        )
