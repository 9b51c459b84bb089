"""The limits that Linux's control groups, v1 or v2, set on a container or a batch job.

A scheduler limits the job, and runs the process in a group some levels below. So every group
counts, from the process's own up to the root.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def cpu_quota() -> float:
    """How many cores' time the process may use; infinity if there is no limit."""
    quota = math.inf
    for group in _groups("cpu"):
        words = _read(group / "cpu.max").split() or [
            _read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def memory_left(own: int) -> float:
    """Bytes until the nearest limit is reached, given the `own` bytes that this process holds."""
    left = math.inf
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            if not (limit := _read(group / limit_file)).isdecimal():
                continue
            used = own
            if (usage := _read(group / usage_file)).isdecimal():
                # That counts the job's other processes, but also cached files, which give way.
                pattern = rf"^(?:{prefix}(?:in)?active_file|slab_reclaimable) (\d+)$"
                cached = re.findall(pattern, _read(group / "memory.stat"), re.MULTILINE)
                used = int(usage) - sum(map(int, cached))
            left = min(left, max(0, int(limit) - used))
    return left


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it."""
    places = {}
    for names, place in re.findall(r"^\d+:([^:]*):(.*)$", _read(PROCESS / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            places["cgroup" if names else "cgroup2"] = PurePosixPath(place)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(
        mounts, _read(PROCESS / "mountinfo"), re.MULTILINE
    ):
        if kind in places and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts only its own part of the tree.
            place, top = places[kind], _unescaped(root)
            parts = place.relative_to(top).parts if place.is_relative_to(top) else ()
            for depth in range(len(parts) + 1):
                yield Path(_unescaped(mount), *parts[:depth])


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:  # another system, or no such limit
        return ""
