"""`read` against pyarrow and pandas, on one large file: python benchmarks/reading.py [ROWS]"""

import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from measure import Rows, in_child, megabytes, row, side_by_side

from btclust import BoolTensor, read

# The work of `read` grows with the number of distinct names, which `read_csv` never looks at.
SIDES = {
    "25,000": {"user": 2000, "item": 13_000, "tag": 10_000},  # about as many as Last.FM has
    "720,000": {"user": 200_000, "item": 500_000, "tag": 20_000},
}
MODES = ["user", "item", "tag"]
SPELLINGS = {"integer ids": "{number}", "text names": "{mode} no. {number:x}"}
# What every hundredth row holds in a fourth column, which is not used.
NOTES = {"plain": "fine", "partly quoted": '"fine, ""really"""', "with quoted line breaks": '"fine,\nreally"'}
ROWS, BATCH = 10_000_000, 10**6


def write_events(path: Path, rows: int, sides: dict[str, int], spelling: str, note: str | None = None) -> None:
    """Write events in random order, with a few popular names and many rare ones."""
    rng = np.random.default_rng(0)
    names = [
        np.array([spelling.format(mode=mode, number=number) for number in range(side)], dtype=object)
        for mode, side in sides.items()
    ]
    with path.open("w", newline="") as file:
        print(*sides, *["note"] * bool(note), sep=",", file=file)
        for first in range(0, rows, BATCH):
            count = min(BATCH, rows - first)
            cells = [own[(len(own) * rng.random(count) ** 3).astype(int)].tolist() for own in names]
            cells += [["ok" if i % 100 else note for i in range(count)]] if note else []
            print("\n".join(map(",".join, zip(*cells, strict=True))), file=file)


def by_btclust(path: Path, line_breaks: bool = False) -> BoolTensor:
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


def _peak(is_ours: bool, path: Path, line_breaks: bool) -> float:
    reader = by_btclust if is_ours else by_pyarrow
    write_events(small := path.with_name("small.csv"), 1000, SIDES["25,000"], "{number}")
    reader(small, line_breaks)  # loads the libraries and the kernels
    return megabytes(lambda: reader(path, line_breaks))


def against_pyarrow(rows: int = ROWS) -> Rows:
    with TemporaryDirectory() as folder:
        path = Path(folder, "events.csv")
        for (count, sides), (kind, note) in product(SIDES.items(), NOTES.items()):
            write_events(path, rows, sides, SPELLINGS["text names"], note)
            given = (path, "\n" in note)
            ours, theirs = by_btclust(*given), by_pyarrow(*given)
            assert (ours.shape, ours.nnz) == (theirs.shape, theirs.nnz)
            del ours, theirs
            what = f"read, {rows / 1e6:g} million rows of {count} names, {kind}"
            times = side_by_side(lambda x=given: by_btclust(*x), lambda x=given: by_pyarrow(*x), rounds=2)
            yield row(what, "pyarrow.csv and from_coords", *times)
            peaks = [in_child(_peak, is_ours, *given) for is_ours in (True, False)]
            yield row(what, "pyarrow.csv and from_coords", *peaks, unit="MB")


def against_pandas(rows: int = ROWS) -> Rows:
    """Both with their default options. `read` also sorts the names and builds the tensor."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "events.csv")
        for (count, sides), (kind, spelling) in product(SIDES.items(), SPELLINGS.items()):
            write_events(path, rows, sides, spelling)
            times = side_by_side(lambda: read(path), lambda: pd.read_csv(path), rounds=3)
            yield row(f"read, {rows / 1e6:g} million rows of {count} {kind}", "read_csv", *times)


def reading(rows: int = ROWS) -> Rows:
    yield from against_pyarrow(rows)
    yield from against_pandas(rows)


if __name__ == "__main__":
    for line in reading(*map(int, sys.argv[1:])):
        ratio = float(line["ours"]) / float(line["theirs"])
        print("{what}: {ours} {unit}; {against}: {theirs} {unit};".format(**line), f"ratio {ratio:.2f}")
