"""Timing side by side, peak memory, and processes with an environment of their own."""

import os
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

from btclust.experiments.tables import Job, fill_table, forget

RESULTS = Path(__file__).parents[1] / "nbs" / "experiments" / "results"
Rows = Iterator[dict[str, Any]]


def row(what: str, against: str, ours: float, theirs: float, unit: str = "s") -> dict[str, Any]:
    """One line of the table: a figure of ours, and the yardstick measured beside it."""
    return {"what": what, "against": against, "ours": f"{ours:.4g}", "theirs": f"{theirs:.4g}", "unit": unit}


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def side_by_side(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """The shortest time of each job. They take turns, so that a slow spell of the machine touches all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, taken in zip(jobs, times, strict=True):
            time.sleep(0.2)  # the last job's threads spin for a while before they sleep
            turn_ends = time.perf_counter() + 0.3
            while time.perf_counter() < turn_ends:
                taken.append(seconds(job))
    return [min(taken) for taken in times]


def memory_status(field: str, pid: int | str = "self") -> float:
    """A process's present memory (VmRSS) or its peak (VmHWM), in megabytes. Linux only."""
    return int(re.findall(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def megabytes(job: Callable[[], object]) -> float:
    """How far `job` raises this process's peak memory above its present use."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = memory_status("VmRSS")
    job()
    return memory_status("VmHWM") - before


def in_child(function: Callable[..., Any], *arguments: Any, **variables: str) -> Any:
    """The result of a call in a new process, with these environment variables added."""
    with patch.dict(os.environ, variables), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def renew(table: Path, case: str, rows: list[dict[str, Any]], command: str) -> None:
    """Put these rows into the table, in place of the case's earlier ones."""
    jobs = [Job({"case": case}, lambda: rows)]
    forget(table, jobs)
    fill_table(table, jobs, command)
