"""Runs on Dask, of up to a billion ones: python benchmarks/large.py [CASE...]

Each case starts two workers of one thread, reads planted events from Parquet with `from_dask`, and fits k = 20.
A case that ends in -alone does the same in one process, with `read`.
It adds its row to the table, in place of an earlier one. A billion ones need about 60 GB of disk.
"""

import argparse
import os
import tempfile
import threading
import time
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask.dataframe as dd
import psutil
from distributed import Client
from events import GROUPS, MODES, events_folder, group_of
from measure import RESULTS, in_child, renew
from sklearn.metrics import normalized_mutual_info_score

import btclust
from btclust.distributed.connection import local_cluster

WORKERS = 2
ROWS_PER_ONE = 1.02  # some events repeat, so a case gets more rows than it needs ones


class Case(NamedTuple):
    method: str
    millions: int
    worker_gb: float | None  # None for one process


CASES = {
    "mixture-10": Case("mixture", 10, 1.5),
    "mixture-100": Case("mixture", 100, 1.5),
    "mixture-300": Case("mixture", 300, 2),
    "mixture-1000": Case("mixture", 1000, 4),
    "cluster-10": Case("cluster", 10, 1.5),
    "cluster-100": Case("cluster", 100, 4),
    "mixture-10-alone": Case("mixture", 10, None),
    "mixture-100-alone": Case("mixture", 100, None),
    "cluster-10-alone": Case("cluster", 10, None),
}


@contextmanager
def peaks_of(pids: list[int]) -> Iterator[dict[int, int]]:
    """Yield the highest resident memory of each process so far, sampled every 20 ms."""
    peaks = dict.fromkeys(pids, 0)
    processes = list(map(psutil.Process, pids))
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            for process in processes:
                with suppress(psutil.NoSuchProcess):  # the row counts the workers that died
                    peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def processor_seconds(pids: list[int]) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids if psutil.pid_exists(pid))


def measured(case: Case, folder: Path, client: Client | None) -> dict[str, Any]:
    worker_pids = list(client.run(os.getpid).values()) if client else []
    pids = [os.getpid(), *worker_pids]
    with peaks_of(pids) as peaks, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        started = time.perf_counter()
        X = btclust.from_dask(dd.read_parquet(folder), MODES) if client else btclust.read(folder, MODES)
        reading = time.perf_counter() - started
        print(f"{X} after {reading:.0f} s", flush=True)
        result = getattr(btclust, case.method)(X, GROUPS)
        fitting = time.perf_counter() - started - reading
    for warning in warned:
        print(warning.message)
    return {
        "method": case.method,
        "workers": len(worker_pids),
        "ones": X.nnz,
        "slices": X.shape[2],
        "read_seconds": round(reading, 1),
        "fit_seconds": round(fitting, 1),
        "processor_seconds": round(processor_seconds(pids), 1),
        "load_average": round(psutil.getloadavg()[1], 1),
        "client_peak_gb": round(peaks[os.getpid()] / 1e9, 2),
        "worker_limit_gb": case.worker_gb,
        "worker_peak_gb": round(max(peaks[pid] for pid in worker_pids) / 1e9, 2) if client else None,
        "workers_lost": len(set(worker_pids) - set(client.run(os.getpid).values())) if client else None,
        "warnings": len(warned),
        "nmi": round(normalized_mutual_info_score(group_of(X.names[2]), result.labels), 3),
        "labels_crc": zlib.crc32(result.labels.tobytes()),
    }


def with_its_cluster(case: Case, folder: Path) -> dict[str, Any]:
    if case.worker_gb is None:
        return measured(case, folder, None)
    with local_cluster(WORKERS, 1, memory_limit=f"{case.worker_gb}GB") as workers, Client(workers) as client:
        return measured(case, folder, client)


def run(case: Case, data: Path) -> dict[str, Any]:
    """A case's row, from a process of its own, whose memory holds nothing of earlier cases."""
    folder = events_folder(data, round(case.millions * 10**6 * ROWS_PER_ONE))
    return in_child(with_its_cluster, case, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder that keeps the events for later runs")
    parser.add_argument("--table", type=Path, default=RESULTS / "large.csv")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}: choose from {', '.join(CASES)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases or CASES:
            row = run(CASES[name], options.data or Path(scratch))
            print(name, row, flush=True)
            renew(options.table, name, [row], "make bench-large")


if __name__ == "__main__":
    main()
