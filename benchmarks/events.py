"""Heavy-tailed events in planted groups, as a folder of Parquet files: python benchmarks/events.py FOLDER MILLIONS"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ITEMS, HOURS, GROUPS = 100_000, 168, 20
ROWS_PER_USER = 50
MODES = ["item", "hour", "user"]
FILE_ROWS = 5_000_000
OWN_SHARE = 0.7  # of the events follow the taste of the user's group, and the rest everybody's


def group_of(users: np.ndarray) -> np.ndarray:
    """The planted group of each user's id."""
    return pd.util.hash_array(np.asarray(users, np.int64)) % GROUPS


def _ranks(rng: np.random.Generator, side: int, count: int, skew: int) -> np.ndarray:
    """Draws below `side`, of which v has a share near v ** (1 / skew - 1)."""
    return (side * rng.random(count) ** skew).astype(np.int64)


def events(rows: int, users: int, seed: int) -> pd.DataFrame:
    """Events in no order. Each group has its own ranking of the items, and its own peak hour."""
    rng = np.random.default_rng([1, seed])
    user = _ranks(rng, users, rows, 3) * 7_368_787 % users  # a prime, which spreads the busy users over the ids
    taste = np.where(rng.random(rows) < OWN_SHARE, group_of(user).astype(np.int64), GROUPS)
    rankings = np.random.default_rng(0).permuted(np.tile(np.arange(ITEMS), (GROUPS + 1, 1)), axis=1)
    item = rankings[taste, _ranks(rng, ITEMS, rows, 5)]
    hour = (taste * (HOURS // GROUPS) + rng.triangular(0, 0, HOURS, rows).astype(np.int64)) % HOURS
    return pd.DataFrame({"item": item, "hour": hour, "user": user})


def events_folder(parent: Path, rows: int) -> Path:
    """A folder of so many events under `parent`. It is written only if it is not there."""
    folder = parent / f"events-{rows}"
    if not folder.exists():
        unfinished = parent / f"unfinished-{rows}"
        unfinished.mkdir(parents=True, exist_ok=True)
        for number, first in enumerate(range(0, rows, FILE_ROWS)):
            table = events(min(FILE_ROWS, rows - first), rows // ROWS_PER_USER, number)
            table.to_parquet(unfinished / f"{number:04}.parquet", index=False, use_dictionary=["hour"])
        unfinished.rename(folder)
    return folder


if __name__ == "__main__":
    print(events_folder(Path(sys.argv[1]), round(float(sys.argv[2]) * 10**6)))
