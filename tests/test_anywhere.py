"""The kernels on other processors, from threads and child processes, under Ctrl-C, and with a broken cache."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from itertools import product
from unittest.mock import Mock

import joblib
import numba
import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features

import btclust
from btclust.core import kernels, sets
from btclust.core.bitset import layout as bitset

FIT = """
import numba
from btclust import cluster, planted, saboteur

def fit(layout="bitset"):
    X = planted((40, 600, 30), 4, density=0.2, additive=0.5, destructive=0.4, layout=layout).X
    return [[r.error, *r.labels.tolist()] for r in (saboteur(X, 4, updates=True), cluster(X, 4))]
"""
ALWAYS_SHARE = """
from btclust.core import kernels
kernels._STEPS_PER_THREAD = 1
"""


@pytest.fixture(scope="module")
def expected():
    scope = {}
    exec(FIT, scope)
    return scope["fit"]()


WORDS, INTS, INT = numba.uint64[::1], numba.int64[::1], numba.int64
HOT_LOOPS = {
    "_gain": (WORDS, WORDS, INT, INT, INT, INTS),
    "_tally_rows": (INTS, INT, WORDS, WORDS, INTS, INTS, numba.int64[:, ::1]),
    "_add_overlaps": (WORDS, numba.types.UniTuple(INT, 4), INTS, WORDS, INTS, WORDS, INTS),
    "_count_ones": (WORDS, INT, INT),
}


@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_count_several_words_at_once(name):
    features = get_host_cpu_features()
    if "+avx2" not in features:
        pytest.skip("this processor has neither AVX2 nor AVX-512")
    wanted = r"vpopcntq.*zmm" if "+avx512vpopcntdq" in features else r"vpshufb.*[yz]mm"
    function = getattr(bitset, name)
    fresh = numba.njit(HOT_LOOPS[name])(getattr(function, "py_func", function))  # cached code cannot be inspected
    assert re.search(wanted, fresh.inspect_asm(HOT_LOOPS[name]))


def test_a_processor_without_vector_instructions(run_python, expected):
    assert json.loads(run_python(FIT + "print(fit())", NUMBA_CPU_NAME="generic")) == expected


def test_threads_and_joblib(run_python, expected):
    code = """
from concurrent.futures import ThreadPoolExecutor
from joblib import Parallel, delayed

numba.set_num_threads(1)
with ThreadPoolExecutor(4) as pool:
    results = [fit(), *pool.map(fit, ["bitset", "sparse"] * 6)]
assert numba.get_num_threads() == 1
print(results + Parallel(2)(delayed(fit)() for _ in range(2)))
"""
    assert json.loads(run_python(FIT + ALWAYS_SHARE + code)) == [expected] * 15


def test_a_thread_that_outlives_the_main_one(run_python, expected):
    code = """
import io, threading
from btclust import read

def late():
    threading.main_thread().join()
    print([fit("sparse"), read(io.StringIO("1,2,3\\n4,5,6\\n"), header=False).nnz])

threading.Thread(target=late).start()
"""
    assert json.loads(run_python(FIT + ALWAYS_SHARE + code)) == [expected, 2]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_forked_child(run_python, expected):
    code = """
import multiprocessing

parent = fit("sparse")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print([parent, pool.apply_async(fit, ["sparse"]).get(timeout=300)])
"""
    assert json.loads(run_python(FIT + ALWAYS_SHARE + code)) == [expected] * 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_forked_child_can_run_parallel_code_of_its_own(run_python):
    """GNU OpenMP would kill it, had the parent started numba's threading layer."""
    code = """
import os, threading

fit("sparse")
assert threading.active_count() == 1
from btclust.core import kernels
kernels._STEPS_PER_THREAD = 1
fit("sparse")
assert threading.active_count() == 2
if os.fork() == 0:
    os._exit(numba.njit(parallel=True)(lambda values: int(values.sum()))(np.ones(7)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    small = FIT.replace("(40, 600, 30)", "(8, 8, 8)")
    assert run_python("import numpy as np" + small + code, NUMBA_NUM_THREADS=2) == "7\n"


def test_jobs_that_share_their_own_work_keep_to_the_limit(monkeypatch):
    monkeypatch.setattr(kernels, "thread_limit", lambda: getattr(kernels._this_thread, "limit", None) or 8)
    seen = set()

    def work(_):
        seen.add(threading.get_ident())
        time.sleep(0.01)

    with kernels.limit_threads(3):
        list(kernels.in_threads([partial(kernels.share, work, 1e9)] * 6))
    assert 1 <= len(seen) <= 3


METHODS = {
    "cluster": partial(btclust.cluster, k=3),
    "rank 2": partial(btclust.cluster, k=3, rank=2),
    "saboteur": partial(btclust.saboteur, k=3, updates=True),
    "decompose": partial(btclust.decompose, k=3),
    "mixture": partial(btclust.mixture, k=3),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layout", ["bitset", "sparse"])
def test_tensors_and_results_whose_arrays_are_read_only(tmp_path, method, layout):
    def mapped(value, name):
        joblib.dump(value, tmp_path / name)
        return joblib.load(tmp_path / name, mmap_mode="r")

    X = btclust.planted((20, 25, 30), 3, density=0.2, layout=layout).X
    fresh = mapped(X, "fresh")
    expected = METHODS[method](X)
    result = mapped(expected, "result")
    for tensor in (fresh, mapped(X, "used")):
        assert METHODS[method](tensor).to_frame().equals(expected.to_frame())
        assert (result.predict(tensor) == expected.predict(X)).all()
    assert str(btclust.summary(result, fresh)) == str(btclust.summary(expected, X))
    btclust.write_folder(result, fresh, tmp_path / "out")
    assert btclust.load(tmp_path / "out" / "model.npz").to_frame().equals(expected.to_frame())


def test_joblib_maps_only_the_large_arrays_of_a_tensor():
    X = btclust.planted((20, 25, 300), 3, layout="sparse").X
    expected = btclust.cluster(X, 3)
    (result,) = joblib.Parallel(2, max_nbytes=1000)([joblib.delayed(btclust.cluster)(X, 3)])
    assert (result.labels == expected.labels).all()


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT here")
@pytest.mark.parametrize("layout", ["bitset", "sparse"])
def test_ctrl_c_stops_an_endless_sweep(layout):
    code = f"""{FIT}
import signal
from btclust import select
signal.signal(signal.SIGINT, signal.default_int_handler)
X = planted((100, 100, 3000), 3000, layout={layout!r}).X
fit({layout!r})
print("started", flush=True)
select(X, range(1, 3000), range(1, 1000))
"""
    child = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        assert child.stdout.readline() == "started\n"
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=120)[1].rstrip().endswith("KeyboardInterrupt")
    finally:
        child.kill()


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """A function that makes one small kernel as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: kernels.leaf_kernel(sets.copy_runs.py_func)


def loads_from_cache(copy_runs):
    out = np.zeros(2, np.int64)
    copy_runs(np.arange(5), np.array([3]), np.array([0, 2]), out)
    assert out.tolist() == [3, 4]
    return bool(copy_runs.stats.cache_hits)


def flip_machine_code(content):
    at = content.index(b"ELF" if b"ELF" in content else b"copy_runs") + 100
    return content[:at] + bytes(byte ^ 255 for byte in content[at : at + 50]) + content[at + 50 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        *product(["*.nbi", "*.nbc"], [lambda _: b"", lambda content: content[:-40], lambda _: b"not a pickle"]),
        ("*.nbc", flip_machine_code),
    ],
)
def test_a_damaged_cache_is_replaced(tmp_path, new_kernel, pattern, damage):
    assert not loads_from_cache(new_kernel())
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert not loads_from_cache(new_kernel())
    assert loads_from_cache(new_kernel())


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_cache_file_that_can_be_neither_read_nor_replaced(tmp_path, new_kernel, pattern):
    loads_from_cache(new_kernel())
    (path,) = tmp_path.rglob(pattern)
    path.unlink()
    path.mkdir()
    assert not loads_from_cache(new_kernel())


def test_a_full_disk(new_kernel, monkeypatch):
    monkeypatch.setattr(os, "replace", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
    assert not loads_from_cache(new_kernel()) and os.replace.called


def test_no_folder_for_the_cache(new_kernel, monkeypatch):
    monkeypatch.setattr(os, "makedirs", Mock(side_effect=PermissionError))
    assert not loads_from_cache(new_kernel()) and os.makedirs.called


def test_a_disabled_compiler_is_refused(run_python):
    code = """
for layout in ("bitset", "sparse"):
    try:
        fit(layout)
    except ValueError as error:
        print(error)
"""
    assert run_python(FIT + code, NUMBA_DISABLE_JIT=1).count("NUMBA_DISABLE_JIT") == 2
