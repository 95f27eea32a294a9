"""Today's code beside an earlier commit's, in one run: python benchmarks/earlier.py [CASE...]

Run nothing else meanwhile. Each case adds its rows to the table, in place of earlier ones.
The case `labelled` needs BTCLUST_DATA, and `command` 10 GB of memory.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyarrow.csv
import pyarrow.parquet
from events import events_folder
from measure import RESULTS, Rows, renew, row
from public_calls import shortest

from btclust.datasets.labelled import LABELLED, load_labelled
from btclust.experiments.baselines.peers import peer, slices_by_cells

ROOT = Path(__file__).resolve().parents[1]
TWO_THREADS = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")


class Setup(NamedTuple):
    earlier: Path  # a folder with the earlier package in it
    name: str  # of that version
    data: Path
    scratch: Path

    def start(self, version: Path, *arguments: object) -> subprocess.Popen:
        """Python, with this version of the package. Its working folder holds none."""
        variables = os.environ | TWO_THREADS | {"PYTHONPATH": str(version)}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.Popen(command, env=variables, cwd=self.scratch, stdout=subprocess.PIPE)

    def call(self, version: Path, name: str, path: Path, **options: Any) -> Any:
        with self.start(version, ROOT / "benchmarks" / "public_calls.py", name, path, json.dumps(options)) as process:
            printed, _ = process.communicate()
        if process.returncode:
            sys.exit(f"{name} failed with the package in {version}")
        return json.loads(printed)

    def both(self, name: str, path: Path) -> tuple[Any, Any]:
        return self.call(ROOT, name, path), self.call(self.earlier, name, path)

    @property
    def ten_million(self) -> Path:
        return events_folder(self.data, 10**7)


def predict(setup: Setup) -> Rows:
    (two, one), (earlier, _) = setup.both("predict", setup.ten_million)
    yield row("predict, 10 million rows, k = 20", setup.name, two, earlier)
    yield row("predict, 10 million rows, k = 20", "one thread", two, one)


def mixture(setup: Setup) -> Rows:
    default, earlier = setup.both("mixture", setup.ten_million)
    single = setup.call(ROOT, "mixture", setup.ten_million, n_init=1)
    yield row("mixture, 10 million rows, k = 20", setup.name, default, earlier)
    yield row("mixture with n_init=1, 10 million rows, k = 20", setup.name, single, earlier)


def write_folder(setup: Setup) -> Rows:
    yield row("write_folder, 200,000 slices", setup.name, *setup.both("write_folder", setup.ten_million))


def read(setup: Setup) -> Rows:
    text = setup.scratch / "events.csv"
    pyarrow.csv.write_csv(pyarrow.parquet.read_table(setup.ten_million), text)
    yield row("read, 10 million rows of CSV", setup.name, *setup.both("read", text))
    yield row("read, 10 million rows of Parquet", setup.name, *setup.both("read", setup.ten_million))


def labelled(setup: Setup) -> Rows:
    """The peer's table of slices by cells is built beforehand, as our tensor is."""
    (folder := setup.scratch / "labelled").mkdir()
    peer_times = []
    for number, name in enumerate(LABELLED):
        data = load_labelled(name).shuffled(0)
        np.savez(folder / f"{number:03}.npz", coords=data.X.coords(), shape=data.X.shape, k=data.k)
        peer_times.append(shortest(partial(peer, slices_by_cells(data.X), data.k), 2))
    times = *setup.both("labelled", folder), setup.call(ROOT, "labelled", folder, n_init=1)
    default, earlier, single = (geometric_mean(own) / geometric_mean(peer_times) for own in times)
    sets = f"{len(peer_times)} labelled sets, geometric mean"
    yield row(f"mixture, {sets}", setup.name, default, earlier, "times the peer's time")
    yield row(f"mixture with n_init=1, {sets}", setup.name, single, earlier, "times the peer's time")


def _fit_command(setup: Setup, version: Path, rows: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of the process. Linux never gives less than this script has used."""
    events = events_folder(setup.data, rows)
    with TemporaryDirectory() as out:
        started = time.perf_counter()
        with setup.start(version, "-m", "btclust", "fit", events, "--method", "mixture", "--out", out) as process:
            process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"btclust fit failed with the package in {version}")
        return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def command(setup: Setup, millions: int) -> Rows:
    for version in ROOT, setup.earlier:
        _fit_command(setup, version, 100_000)  # compiles the kernels
    times, peaks = zip(
        *(_fit_command(setup, version, millions * 10**6) for version in (ROOT, setup.earlier)), strict=True
    )
    what = f"btclust fit --method mixture --out, {millions} million rows"
    yield row(what, setup.name, *times)
    yield row(what, setup.name, *peaks, "MB")


CASES: dict[str, Callable[[Setup], Rows]] = {
    "predict": predict,
    "mixture": mixture,
    "write-folder": write_folder,
    "read": read,
    "labelled": labelled,
    "command": partial(command, millions=100),
}


def package_at(given: str, scratch: Path) -> Path:
    """A folder that holds the package: the one given, or a new one with that git revision's."""
    if Path(given, "btclust").is_dir():
        return Path(given).resolve()
    archive = subprocess.run(["git", "archive", given, "btclust"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    (folder := scratch / "earlier").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--earlier", default="95316a4", help="a git revision, or a folder with the package in it")
    parser.add_argument("--data", type=Path, help="a folder that keeps the events for later runs")
    parser.add_argument("--table", type=Path, default=RESULTS / "earlier.csv")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}: choose from {', '.join(CASES)}")
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        data = (options.data or scratch).resolve()
        setup = Setup(package_at(options.earlier, scratch), Path(options.earlier).name, data, scratch)
        for case in options.cases or [case for case in CASES if case != "labelled" or os.environ.get("BTCLUST_DATA")]:
            started = time.perf_counter()
            rows = list(CASES[case](setup))
            renew(options.table, case, rows, "make bench-earlier")
            print(f"{case}: {time.perf_counter() - started:.0f} s", *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()
