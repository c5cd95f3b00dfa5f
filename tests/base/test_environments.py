"""Threads, processes, caches and partial installations. `.ci/run` adds real old and bare ones."""

import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dfsketch
from tests.support import main_job, reference

PACKAGE = Path(dfsketch.__file__).parent
HASH_ONE = """import dfsketch, numpy, pyarrow
print(dfsketch.F2Sketch().update(numpy.arange(1)).to_text())"""


def start(code, *, cwd=None, **env):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, *code] if isinstance(code, list) else [sys.executable, "-c", code],
        env=inherited | {name: str(value) for name, value in env.items()},
        cwd=cwd,
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return printed.strip()


@pytest.fixture
def installation(tmp_path):
    """A folder with a copy of the package and no kernel cache."""
    shutil.copytree(PACKAGE, tmp_path / "dfsketch", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_the_main_jobs_digest_is_the_plain_twins():
    cell = reference.distinct_cell(main_job.ROWS["ip"], 14)
    assert hashlib.sha256(cell).hexdigest() == main_job.DIGEST


def test_importing_loads_nothing_heavy():
    code = "import sys, dfsketch; print({'numba', 'pandas', 'polars', 'dask'} & set(sys.modules))"
    assert output(start(code)) == "set()"


@pytest.mark.parametrize("imports", ["dfsketch, pandas, polars", "pandas, polars, dfsketch"])
def test_either_import_order_registers_the_accessors(imports):
    code = f"import {imports}; print(*(lib.Series([1]).sketch.f2() for lib in (pandas, polars)))"
    assert output(start(code)) == "1.0 1.0"


@pytest.mark.parametrize(("present", "absent"), [("pandas", "polars"), ("polars", "pandas")])
def test_one_library_without_the_other(present, absent, tmp_path):
    (tmp_path / f"{absent}.py").write_text("raise ModuleNotFoundError(name=__name__)")
    path = os.pathsep.join([str(tmp_path), str(PACKAGE.parent)])
    assert output(start([main_job.__file__, present], PYTHONPATH=path)).startswith(present)


def test_eight_threads_at_once():
    def count(offset):
        values = pd.Series(np.arange(600_000) + offset)
        return values.groupby(values % 500).sketch.distinct_sketch().sketch.merge()

    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(count, range(16)))
    assert results == [dfsketch.DistinctSketch().update(np.arange(600_000) + i) for i in range(16)]


def test_a_thread_that_outlives_the_main_one():
    code = """
import threading, numpy, dfsketch
def count():
    threading.main_thread().join()
    print(dfsketch.DistinctSketch().update(numpy.arange(10**6) % 9).estimate())
threading.Thread(target=count).start()
"""
    assert output(start(code, DFSKETCH_NUM_THREADS=2)) == "9.0"


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_multiprocessing_after_a_first_call(method):
    code = f"""
import multiprocessing, numpy, dfsketch
values = numpy.arange(2_000_000)
whole = dfsketch.DistinctSketch().update(values)
with multiprocessing.get_context("{method}").Pool(2) as pool:
    parts = pool.map_async(dfsketch.DistinctSketch().update, numpy.split(values, 2)).get(200)
print(dfsketch.merge(parts) == whole)
"""
    assert output(start(code, DFSKETCH_NUM_THREADS=2)) == "True"


def test_processes_that_compile_at_the_same_time(tmp_path):
    code = HASH_ONE.replace("numpy.arange(1)", "pyarrow.array(['a'], '{}')")
    for _ in ("compiling", "reading the cache"):
        racers = [
            start(code.format(kind), NUMBA_CACHE_DIR=tmp_path)
            for kind in ("string", "large_string")
        ]
        assert set(map(output, racers)) == {dfsketch.F2Sketch().update("a").to_text()}


def test_no_writable_cache_folder(installation):
    # Files stand where the folders would be, which stops even the superuser.
    for package in installation.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    blocked = installation / "dfsketch" / "__pycache__"
    printed = output(start(HASH_ONE, cwd=installation, HOME=blocked, XDG_CACHE_HOME=blocked))
    assert printed == dfsketch.F2Sketch().update(0).to_text()
    assert not list(installation.rglob("*.nbi"))


def test_an_upgrade_does_not_run_old_kernels(installation):
    helper = installation / "dfsketch" / "_hashing" / "xxh3.py"
    current = helper.read_text("utf-8")
    helper.write_text(current.replace("state >> 28", "state >> 27"), "utf-8")
    old = output(start(HASH_ONE, cwd=installation, PYTHONDONTWRITEBYTECODE=1))
    assert list(installation.rglob("*.nbi"))
    helper.write_text(current, "utf-8")  # The kernel that inlines it lies in another file.
    assert (
        old != output(start(HASH_ONE, cwd=installation)) == dfsketch.F2Sketch().update(0).to_text()
    )


def test_a_full_disk(tmp_path):
    code = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    for prefix in (code, ""):  # What the first run left must not harm the second.
        printed = output(start(prefix + HASH_ONE, NUMBA_CACHE_DIR=tmp_path))
        assert printed == dfsketch.F2Sketch().update(0).to_text()


def test_after_precompiling_for_any_cpu_nothing_compiles(tmp_path):
    settings = {"NUMBA_CACHE_DIR": tmp_path, "NUMBA_CPU_NAME": "generic"}
    output(start(["-m", "dfsketch", "precompile"], **settings))
    work = [str(Path(main_job.__file__).with_name("ordinary_work.py"))]
    assert output(start(work, **settings)).split()[1] == "0"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_where_someone_watches(is_terminal, tmp_path):
    code = f"import sys; sys.stderr = sys.stdout; sys.stdout.isatty = lambda: {is_terminal}\n"
    for notices in (is_terminal, 0):
        printed = output(start(code + HASH_ONE, NUMBA_CACHE_DIR=tmp_path))
        assert printed.count("compiling kernels") == notices
