"""How much of the machine this process may use.

On Linux, a container or a batch job is held to a share of the machine by control groups, of which
the usual counts of cores and memory know nothing. Groups nest, and the limits of each one above a
process bind it too: Slurm limits a job, and runs the program in a task several levels down.

Groups of version 1 and 2 are both read. A CPU quota is rounded up. Cached files count as free
memory, and swap does not.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

PROCESS = Path("/proc/self")
# In version 2 and in version 1: the limit, the use, and the prefix of a whole subtree's statistics.
MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def available_cores() -> int:
    """Those that the process may run on, or fewer if its quota of CPU time cannot fill them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores or 1]
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota and period:
                counts.append(math.ceil(quota / period))
    return min(counts)


def available_memory() -> int:
    """The bytes that the process can still take without swapping or being killed."""
    rooms = [int(psutil.virtual_memory().available)]
    for group in _groups("memory"):
        for limit_file, use_file, prefix in MEMORY_FILES:
            for limit in _numbers(group, limit_file):
                used = sum(_numbers(group, use_file)) - _cached(group, prefix)
                rooms.append(limit - max(used, 0))
    return max(min(rooms), 0)


def _cached(group: Path, prefix: str) -> int:
    """Files that were read count as used, but the kernel drops them to make room."""
    pattern = rf"^{prefix}(?:in)?active_file (\d+)$"
    return sum(map(int, re.findall(pattern, _text(group / "memory.stat"), re.MULTILINE)))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, as far as they are mounted."""
    # By version, as the kind of file system. A machine may use both at once.
    paths = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROCESS / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, point, kind, options in re.findall(mounts, _text(PROCESS / "mountinfo"), re.M):
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            # A container often has only its own part of the tree mounted.
            top = PurePosixPath(_unescaped(root))
            if paths[kind].is_relative_to(top):
                below = paths[kind].relative_to(top)
                if ".." not in below.parts:
                    yield from (Path(_unescaped(point), part) for part in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(group: Path, *files: str) -> list[int]:
    """The words ``max`` and ``-1``, which mean no limit, are left out."""
    return [int(word) for name in files for word in _text(group / name).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
