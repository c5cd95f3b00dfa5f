"""Peak memory, each case in a new process. Needs Linux."""

from benchmarks.harness import at_most, run_python

_PEAK = """
def megabytes(field):
    lines = open("/proc/self/status").read().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6
"""
_SMALL_GROUPS = """
import numpy as np, pandas as pd, dfsketch
keys = np.random.default_rng(0).permutation(3_000_000) // 3
frame = pd.DataFrame({{"k": keys, "v": np.arange(3_000_000)}})
frame[:9].groupby("k")["v"].sketch.{method}().sketch.estimate()
open("/proc/self/clear_refs", "w").write("5")
before = megabytes("VmRSS")
sketches = frame.groupby("k")["v"].sketch.{method}()
print(sketches.array.nbytes / len(sketches), megabytes("VmHWM") - before)
"""


def small_groups():
    rows = []
    for method, target in (("distinct_sketch", 40), ("f2_sketch", 80)):
        size, peak = run_python(_PEAK + _SMALL_GROUPS.format(method=method))
        rows.append(
            {
                "Method": f"`{method}`",
                "Bytes per sketch, with its offset": at_most(size, target),
                "Extra peak memory, MB": at_most(peak, 300),
            }
        )
    return rows
