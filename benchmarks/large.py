"""Runs on Dask, of up to a billion ones: python benchmarks/large.py [CASE...]

Each case starts two workers of one thread, reads planted events from Parquet with `from_dask`, and fits k = 20.
A case that ends in -alone does the same in one process, with `read`.
It adds its row to the table, in place of an earlier one. It needs Linux, and a billion ones about 60 GB of disk.
"""

import argparse
import os
import tempfile
import time
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import dask.dataframe as dd
import psutil
from distributed import Client
from events import GROUPS, MODES, events_folder, group_of
from measure import RESULTS, in_child, memory_status, renew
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
    "mixture-1000": Case("mixture", 1000, 3),
    "cluster-10": Case("cluster", 10, 1.5),
    "cluster-100": Case("cluster", 100, 4),
    "mixture-10-alone": Case("mixture", 10, None),
    "mixture-100-alone": Case("mixture", 100, None),
    "cluster-10-alone": Case("cluster", 10, None),
}


def processor_seconds(pids: list[int]) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


def peak_gb(pids: list[int]) -> float | None:
    """The highest resident memory that any of these processes has had."""
    return max((round(memory_status("VmHWM", pid) / 1000, 2) for pid in pids), default=None)


def measured(case: Case, folder: Path, client: Client | None) -> dict[str, Any]:
    def worker_pids() -> list[int]:
        return list(client.run(os.getpid).values()) if client else []

    first_workers = worker_pids()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        started = time.perf_counter()
        X = btclust.from_dask(dd.read_parquet(folder), MODES) if client else btclust.read(folder, MODES)
        reading = time.perf_counter() - started
        print(f"{X} after {reading:.0f} s", flush=True)
        result = getattr(btclust, case.method)(X, GROUPS)
        fitting = time.perf_counter() - started - reading
    workers = worker_pids()
    for warning in warned:
        print(warning.message)
    return {
        "method": case.method,
        "workers": len(workers),
        "ones": X.nnz,
        "slices": X.shape[2],
        "read_seconds": round(reading, 1),
        "fit_seconds": round(fitting, 1),
        "processor_seconds": round(processor_seconds([os.getpid(), *workers]), 1),
        "load_average": round(psutil.getloadavg()[1], 1),
        "client_peak_gb": peak_gb([os.getpid()]),
        "worker_limit_gb": case.worker_gb,
        "worker_peak_gb": peak_gb(workers),
        "workers_lost": len(set(first_workers) - set(workers)),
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
