import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    """Compile afresh, since numba's cache misses a changed callee. All the processes of one run share the result."""
    if not hasattr(config, "workerinput"):
        if not os.environ.get("BTCLUST_KEEP_KERNELS"):
            os.environ["NUMBA_CACHE_DIR"] = cache = tempfile.mkdtemp(prefix="btclust-kernels-")
            config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        # Tests run side by side, and a thread that spins while it waits would take a core from another.
        os.environ.update(OMP_WAIT_POLICY="passive", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="2")
        os.environ.pop("MPLBACKEND", None)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets; a test that asks for it is skipped without one."""
    folder = os.environ.get("BTCLUST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BTCLUST_DATA to a folder of real data sets; CONTRIBUTING.md says where to get them")
    return Path(folder)


@pytest.fixture
def run_python(tmp_path):
    """Run code in a process of its own, with these environment variables added. Returns what it printed."""

    def run(code, **variables):
        script = tmp_path / "script.py"
        script.write_text(code, encoding="utf-8")
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        done = subprocess.run([sys.executable, script], env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
