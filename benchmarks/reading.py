"""`read` against pyarrow and pandas, on large files: python benchmarks/reading.py [ROWS]"""

import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from measure import Rows, in_child, megabytes, row, seconds

from btclust import BoolTensor, read

# The work of `read` grows with the number of distinct names, which `read_csv` never looks at.
SIDES = {
    "25,000": {"user": 2000, "item": 13_000, "tag": 10_000},  # about as many as Last.FM has
    "720,000": {"user": 200_000, "item": 500_000, "tag": 20_000},
}
MODES = ["user", "item", "tag"]
SPELLINGS = {"integer ids": "{number}", "text names": "{mode} no. {number:x}"}
# What every hundredth row holds in a fourth column, which is not used.
NOTES = {"plain": None, "partly quoted": '"fine, ""really"""', "with quoted line breaks": '"fine,\nreally"'}
CASES = [  # each file is written once, and `read` is measured on it once
    ("25,000", "integer ids", "plain", ["pandas"]),
    ("25,000", "text names", "plain", ["pandas", "pyarrow"]),
    ("25,000", "text names", "partly quoted", ["pyarrow"]),
    ("25,000", "text names", "with quoted line breaks", ["pyarrow"]),
    ("720,000", "integer ids", "plain", ["pandas"]),
    ("720,000", "text names", "plain", ["pandas", "pyarrow"]),
]
ROWS, BATCH = 10_000_000, 10**6


def write_events(path: Path, rows: int, sides: dict[str, int], spelling: str, note: str | None = None) -> None:
    """Write events in random order, with a few popular names and many rare ones."""
    rng = np.random.default_rng(0)
    names = [pa.array([spelling.format(mode=mode, number=i) for i in range(side)]) for mode, side in sides.items()]
    with path.open("wb") as file:
        file.write(",".join([*sides, *["note"] * bool(note)]).encode() + b"\n")
        for first in range(0, rows, BATCH):
            count = min(BATCH, rows - first)
            cells = [own.take((len(own) * rng.random(count) ** 3).astype(int)) for own in names]
            cells += [pc.if_else(np.arange(count) % 100 == 0, note, "ok")] if note else []
            lines = pa.ListArray.from_arrays([0, count], pc.binary_join_element_wise(*cells, ","))
            file.writelines([pc.binary_join(lines, "\n")[0].as_buffer(), b"\n"])


def by_btclust(path: Path, line_breaks: bool) -> BoolTensor:
    return read(path, MODES)


def by_pyarrow(path: Path, line_breaks: bool) -> BoolTensor:
    """The same ones, by a reader that is told how the file is written, and neither checks nor sorts the names."""
    types = dict.fromkeys(MODES, pa.dictionary(pa.int32(), pa.string()))
    table = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=line_breaks),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, include_columns=MODES),
    )
    columns = [column.combine_chunks() for column in table.columns]
    coords = np.stack([column.indices.to_numpy() for column in columns]).T
    return BoolTensor.from_coords(coords, [len(column.dictionary) for column in columns])


def by_pandas(path: Path, line_breaks: bool) -> pd.DataFrame:
    """With its default options. `read` also sorts the names and builds the tensor."""
    return pd.read_csv(path)


def _cost(reader: Callable[[Path, bool], Any], path: Path, line_breaks: bool) -> tuple[float, float, Any]:
    """The seconds and megabytes that a reader takes, and the size of what it gives. Run it in a new process."""
    write_events(small := path.with_name("small.csv"), 1000, SIDES["25,000"], "{number}")
    reader(small, line_breaks)  # loads the libraries and the kernels
    results, times = [], []

    def job() -> None:
        results.append(reader(path, line_breaks))

    peak = megabytes(lambda: times.append(seconds(job)))
    result = results.pop()
    size = (result.shape, result.nnz) if isinstance(result, BoolTensor) else None
    del result
    return min(*times, seconds(job)), peak, size


def reading(rows: int = ROWS) -> Rows:
    with TemporaryDirectory() as folder:
        path = Path(folder, "events.csv")
        for count, spelling, kind, yardsticks in CASES:
            write_events(path, rows, SIDES[count], SPELLINGS[spelling], NOTES[kind])
            given = (path, kind == "with quoted line breaks")
            what = f"read, {rows / 1e6:g} million rows of {count} {spelling}"
            time, peak, size = in_child(_cost, by_btclust, *given)
            if "pandas" in yardsticks:
                yield row(what, "read_csv", time, in_child(_cost, by_pandas, *given)[0])
            if "pyarrow" in yardsticks:
                their_time, their_peak, their_size = in_child(_cost, by_pyarrow, *given)
                assert size == their_size
                yield row(f"{what}, {kind}", "pyarrow.csv and from_coords", time, their_time)
                yield row(f"{what}, {kind}", "pyarrow.csv and from_coords", peak, their_peak, unit="MB")


if __name__ == "__main__":
    for line in reading(*map(int, sys.argv[1:])):
        ratio = float(line["ours"]) / float(line["theirs"])
        print("{what}: {ours} {unit}; {against}: {theirs} {unit};".format(**line), f"ratio {ratio:.2f}")
