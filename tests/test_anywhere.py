"""The kernels on other processors, from threads and child processes, and under Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time

import numba
import pytest
from numba.core.codegen import get_host_cpu_features

from btclust.core import bitset

FIT = """
import numba
from btclust import cluster, planted, saboteur

def fit(layout="bitset"):
    X = planted((40, 600, 30), 4, density=0.2, additive=0.5, destructive=0.4, layout=layout).X
    return [[r.error, *r.labels.tolist()] for r in (saboteur(X, 4, updates=True), cluster(X, 4))]
"""


@pytest.fixture(scope="module")
def expected():
    scope = {}
    exec(FIT, scope)
    return scope["fit"]()


@pytest.mark.skipif("+avx512vpopcntdq" not in get_host_cpu_features(), reason="this processor has no vector popcount")
@pytest.mark.parametrize("name", ["_gain", "_add_row_counts", "_add_overlaps", "_count_ones"])
def test_hot_loops_count_eight_words_at_once(name):
    words, integers, integer = numba.uint64[::1], numba.int64[::1], numba.int64
    signature = {
        "_gain": (words, words, integer, integer, integer, integers),
        "_add_row_counts": (words, integer, words, integers),
        "_add_overlaps": (
            words,
            words,
            integer,
            integer,
            integers,
            numba.uint64[:, ::1],
            integers,
            numba.int64[:, ::1],
        ),
        "_count_ones": (words, integer, integer),
    }[name]
    fresh = numba.njit(signature)(getattr(bitset, name).py_func)  # cached code cannot be inspected
    assert any("vpopcntq" in line and "zmm" in line for line in fresh.inspect_asm(signature).splitlines())


def test_a_processor_without_vector_instructions(run_python, expected):
    assert json.loads(run_python(FIT + "print(fit())", NUMBA_CPU_NAME="generic")) == expected


@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_threads_and_joblib(run_python, expected, layer):
    code = """
from concurrent.futures import ThreadPoolExecutor
from joblib import Parallel, delayed

numba.set_num_threads(1)
with ThreadPoolExecutor(4) as pool:
    results = [fit(), *pool.map(fit, ["bitset", "sparse"] * 6)]
assert numba.get_num_threads() == 1
print(results + Parallel(2)(delayed(fit)() for _ in range(2)))
"""
    assert json.loads(run_python(FIT + code, NUMBA_THREADING_LAYER=layer)) == [expected] * 15


def test_a_thread_that_outlives_the_main_one(run_python, expected):
    code = """
import io, threading
from btclust import read

def late():
    threading.main_thread().join()
    print([fit("sparse"), read(io.StringIO("1,2,3\\n4,5,6\\n"), header=False).nnz])

threading.Thread(target=late).start()
"""
    assert json.loads(run_python(FIT + code)) == [expected, 2]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_forked_child(run_python, expected):
    code = """
import multiprocessing

parent = fit("sparse")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print([parent, pool.apply_async(fit, ["sparse"]).get(timeout=300)])
"""
    assert json.loads(run_python(FIT + code)) == [expected] * 2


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
