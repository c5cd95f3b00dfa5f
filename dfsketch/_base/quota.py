"""The CPU quota of a Linux container, which the process's affinity does not show."""

import contextlib
import functools
import math
from pathlib import Path

# The files that hold a quota and its period, in versions 2 and 1 of control groups.
_LIMIT_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """The tightest quota of the process's control group and those above it, in whole cores."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return None
    quotas = []
    for line in memberships:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        mount, group = root / "sys/fs/cgroup" / ("cpu" if controllers else ""), Path(name[1:])
        for folder in (group, *group.parents):
            for names in _LIMIT_FILES:
                # An absent file, "max" and -1 all mean no limit.
                with contextlib.suppress(OSError, ValueError):
                    text = " ".join((mount / folder / name).read_text() for name in names)
                    quota, period = map(int, text.split())
                    quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas, default=None)
