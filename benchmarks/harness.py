"""Timing, child processes and report tables."""

import gc
import re
import subprocess
import sys
import time
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def best_time(function, budget=1.5, repeats=15):
    """The least seconds over up to `repeats` calls, two at least, and the last result."""
    times = []
    while len(times) < 2 or (len(times) < repeats and sum(times[1:]) < budget):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(functions, budget=1.5, rounds=5):
    """`best_time` of each, in turns, so that a slow spell of the machine hits all alike."""
    best = {}
    gc.collect()
    for _ in range(rounds):
        for name, function in functions.items():
            if name not in best or best[name][0] < budget / rounds:
                timed = best_time(function, budget / rounds)
                best[name] = min(timed, best.get(name, timed), key=lambda pair: pair[0])
    return best


def run_python(code, env=None):
    """The numbers that a new process prints."""
    done = subprocess.run([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


def wall_time(code, env=None):
    start = time.perf_counter()
    run_python(code, env)
    return time.perf_counter() - start


def milliseconds(seconds):
    return f"{1e3 * seconds:,.0f}" if seconds >= 0.01 else f"{1e3 * seconds:.1f}"


def table(rows):
    """Markdown for a list of dicts."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def at_least(ratio, target):
    return f"{ratio:.2f} ({'meets' if ratio >= target else '**misses**'} {target:g})"


def at_most(ratio, target, digits=2):
    return f"{ratio:,.{digits}f} ({'meets' if ratio <= target else '**misses**'} {target:g})"


def publish(page, name, text):
    """Replace what stands between a page's two markers for `name`. Targets are left out."""
    path, text = DOCS / page, re.sub(r" \((meets|\*\*misses\*\*) [\d.]+\)", "", text)
    marker = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    content, count = marker.subn(lambda m: f"{m[1]}\n{text}\n\n{m[2]}", path.read_text("utf-8"))
    if count != 1:
        raise LookupError(f"{page} has no place for {name}")
    path.write_text(content, "utf-8")
