"""What a folder of results costs when nearly all of a tensor's rows are unused."""

from functools import partial
from tempfile import TemporaryDirectory

from measure import Rows, row, side_by_side

from btclust import BoolTensor, cluster, planted, write_folder


def unused_rows() -> Rows:
    """The same ones in 100 rows, and spread over 10 million."""
    ones = planted((100, 100, 41), 5).X.coords()
    tensors = [BoolTensor.from_coords(ones * [step, 1, 1], (100 * step, 100, 41)) for step in (100_000, 1)]
    with TemporaryDirectory() as folder:
        jobs = [partial(write_folder, cluster(X, 5), X, folder) for X in tensors]
        yield row(f"write_folder, {len(ones):,} ones in 10 million rows", "in 100 rows", *side_by_side(*jobs))
