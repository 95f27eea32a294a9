"""Dask's real scheduler, and worker processes on the loopback interface."""

import json
import os
import pickle
import socket
import sys
from dataclasses import fields

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster

from btclust import BoolTensor, cluster, decompose, from_dask, mixture, planted, saboteur
from btclust.cli import main
from btclust.core.tensor import store_of
from btclust.distributed.connection import connected, local_cluster
from btclust.distributed.layout import Partitioned
from btclust.distributed.tasks import each_shared, task
from btclust.methods.mixture.fitting import sampling as sample

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
DENSE = planted((30, 70, 24), 3, density=0.1, destructive=0.3).X.to_dense()
TABLE = BoolTensor.from_dense(DENSE).to_frame().sample(frac=1.1, replace=True, random_state=0)
TABLE["row"] = "r" + TABLE["row"].astype(str)


@pytest.fixture(scope="module")
def address():
    with local_cluster(2, 1) as workers:
        yield workers.scheduler_address


@pytest.fixture
def client(address, monkeypatch):
    def chunks(_):
        yield pytest.fail("the ones were brought to the client")

    monkeypatch.setattr(Partitioned, "chunks", chunks)
    with connected(address) as client:
        client.wait_for_workers(2)
        yield client


def assert_identical(there, here):
    for field in fields(here):
        np.testing.assert_equal(getattr(there, field.name), getattr(here, field.name), field.name)


def test_a_local_cluster_is_processes_on_loopback(client):
    pids = client.run(os.getpid)
    assert len({os.getpid(), *pids.values()}) == 3
    sockets = [own for pid in [os.getpid(), *pids.values()] for own in psutil.Process(pid).net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("files", "partitions", "fit"),
    [
        (1, 1, lambda X: saboteur(X, 3, updates=True)),
        (3, 9, lambda X: saboteur(X, 3, weight=2.5)),
        (4, 3, lambda X: saboteur(X, 4, updates=True, mode="row")),
        (2, None, lambda X: saboteur(X, 3, mode=1)),
    ],
    ids=["saboteur", "weighted", "rows", "columns"],
)
def test_parquet_gives_the_result_of_one_process(client, tmp_path, files, partitions, fit):
    dd.from_pandas(TABLE.reset_index(drop=True), npartitions=files).to_parquet(tmp_path, write_index=False)
    there, here = from_dask(dd.read_parquet(tmp_path), partitions=partitions), BoolTensor.from_frame(TABLE)
    assert len(store_of(there).parts) == (partitions or 2)
    assert_identical(fit(there), fit(here))


def test_automatic_k_and_weight(client):
    dense = planted((16, 16, 4), 2, density=0.3).X.to_dense()
    here = cluster(dense, weight="auto")
    assert here.k == 2
    assert_identical(cluster(da.from_array(dense, chunks=5), weight="auto"), here)


def test_higher_ranks(client):
    here = cluster(DENSE, 1, rank=2, weight=4)
    assert len(here.owners) == 2
    assert_identical(cluster(from_dask(da.from_array(DENSE), partitions=3), 1, rank=2, weight=4), here)


def test_map_parts_runs_on_the_workers(client):
    store = store_of(from_dask(da.from_array(DENSE), partitions=3))
    pids, firsts, ones = zip(*store.map_parts(lambda part, first: (os.getpid(), first, part.ones)), strict=True)
    assert set(pids) <= set(client.run(os.getpid).values()) and firsts == (0, 8, 16)
    assert np.array_equal(np.concatenate(ones), DENSE.sum(axis=(0, 1)))


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_arguments_travel_outside_the_graph(client):
    store, model = store_of(from_dask(da.from_array(DENSE), partitions=4)), np.arange(2_000_000)
    answers = store.map_parts(lambda part, first: (os.getpid(), id(model), model[first]))
    assert [answer[2] for answer in answers] == store.bounds[:-1].tolist()
    assert len({answer[:2] for answer in answers}) == len({answer[0] for answer in answers})  # one copy a worker
    shares = each_shared(np.split(model, 8))
    assert sum(store.round_trip([task(np.sum, share) for share in shares])) == model.sum()


def test_dask_knows_a_partitions_size_before_and_after_its_indexes(client):
    table = pd.DataFrame(np.random.default_rng(0).integers((3000, 3000, 100), size=(100_000, 3)), columns=list("abc"))
    X = from_dask(dd.from_pandas(table, 2))

    def bytes_a_one():
        return sum(client.nbytes([part.key for part in store_of(X).parts], summary=False).values()) / X.nnz

    assert 8 < bytes_a_one() < 9
    store_of(X).line_ones(0)
    assert 24 < bytes_a_one() < 30


def test_names_that_arrow_cannot_hold_pass_the_shuffle(client):
    names = pd.Series([1, "a", "\udc80", 2**70], dtype=object)
    table = pd.DataFrame({"a": range(12), "b": 0, "c": names.take([0, 1, 2, 3] * 3).array}).astype({"c": object})
    with dask.config.set({"dataframe.convert-string": False}):
        there = from_dask(dd.from_pandas(table, 3))
    here = BoolTensor.from_frame(table)
    assert there.names[2].tolist() == here.names[2].tolist() and store_of(there).ones.tolist() == [3] * 4


@pytest.mark.parametrize("fit", [mixture, decompose])
def test_the_other_methods_on_new_slices(client, fit):
    model = fit(BoolTensor.from_frame(TABLE), 2)  # test_partitions.py fits on Dask, where a round trip is cheaper
    new = TABLE.replace({"row": {"r1": "new"}}).reset_index(drop=True)
    assert_identical(model.apply(from_dask(dd.from_pandas(new, 2))), model.apply(BoolTensor.from_frame(new)))


def test_only_a_large_mixtures_sample_reaches_the_client(client, monkeypatch):
    monkeypatch.setattr(sample, "MOST_ONES", 3000)
    dense = planted((60, 60, 200), 3, density=0.2).X.to_dense()
    X, answers = from_dask(da.from_array(dense), partitions=3), []
    plain = store_of(X).round_trip
    store_of(X).round_trip = lambda tasks: answers.append(plain(tasks)) or answers[-1]
    there = mixture(X, 3)
    assert_identical(there, mixture(dense, 3))
    assert 0 < there.sampled < 20 and len(pickle.dumps(answers)) < X.nnz  # under a byte for each one


def test_predict(client):
    model, new = saboteur(BoolTensor.from_frame(TABLE), 3), TABLE[TABLE["row"] != "r0"].replace({"row": {"r1": "new"}})
    new = new[["slice", "row", "column"]].reset_index(drop=True)
    assert_identical(model.apply(from_dask(dd.from_pandas(new, 3))), model.apply(BoolTensor.from_frame(new)))
    assert np.array_equal(saboteur(DENSE, 3).predict(da.from_array(DENSE)), saboteur(DENSE, 3).labels)


def test_a_tensor_outlives_its_client_only_with_a_clear_message(address):
    with Client(address):
        X = from_dask(da.from_array(DENSE))
    with pytest.raises(ConnectionError, match="has been closed"):
        saboteur(X, 3)


def test_a_worker_killed_in_mid_run(client, tmp_path):
    dd.from_pandas(TABLE.reset_index(drop=True), npartitions=3).to_parquet(tmp_path / "data", write_index=False)
    X, pids = from_dask(dd.read_parquet(tmp_path / "data"), partitions=4), set(client.run(os.getpid).values())
    store, victim, rounds = store_of(X), tmp_path / "victim", []

    def die_once(partition):
        if not victim.exists():
            victim.write_text(str(os.getpid()))
            os._exit(1)

    def sabotaged(tasks, plain=store.round_trip):
        rounds.append(tasks)
        killer = [task(die_once, store.parts[0])] * (len(rounds) == 6)  # it runs where that partition is
        return plain([*tasks, *killer])[: len(tasks)]

    store.round_trip = sabotaged
    assert_identical(cluster(X, 2), cluster(BoolTensor.from_frame(TABLE), 2))
    assert len(rounds) > 6 and int(victim.read_text()) in pids - set(client.run(os.getpid).values())


def test_workers_that_keep_dying(address):
    with pytest.raises(ConnectionError, match="memory"), connected(address):
        raise KilledWorker("partition", None, 3)


def test_an_unreachable_scheduler():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and never listening
        closed = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answered at {closed}"):
            connected(closed, patience=0.2).__enter__()


def test_a_scheduler_that_goes_away():
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **ON_LOOPBACK) as doomed,
        pytest.raises(ConnectionError, match=r"was lost|cut off"),
        connected(doomed.scheduler_address, patience=2),
    ):
        X = from_dask(da.from_array(DENSE))
        doomed.close()
        saboteur(X, 3)


def test_a_scheduler_without_workers():
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as idle, pytest.raises(ConnectionError, match="got no worker"):
        connected(idle.scheduler_address, patience=1).__enter__()


def test_workers_without_the_package(address, monkeypatch):
    monkeypatch.setattr("btclust.distributed.connection.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="btclust is not installed at tcp://127"):
        connected(address).__enter__()


def test_bad_requests(address):
    for arguments, message in [
        ((address, 2), "not both"),
        ((address, None, 2), "threads"),
        ((None, 0), "got 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            connected(*arguments).__enter__()


@pytest.mark.parametrize("text", ["127.0.0.1:port", "127.0.0.1", ""])
def test_a_malformed_address_never_reaches_a_client(text, monkeypatch):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("it would be left half open"))
    with pytest.raises(ValueError, match="not a scheduler's address"):
        connected(text).__enter__()


@pytest.fixture
def files(tmp_path):
    (tmp_path / "data").mkdir()
    for part in range(3):
        TABLE[part::3].to_csv(tmp_path / "data" / f"{part}.csv", index=False)
    return str(tmp_path / "data")


def output_of(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return capsys.readouterr().out


def test_fit_and_predict_with_a_scheduler(client, address, files, tmp_path, capsys):
    fit, flags = ["fit", files, "-k", 3, "--method", "saboteur"], ["--scheduler", address]
    here, there = tmp_path / "here", tmp_path / "there"
    assert "read by Dask's workers" in output_of(capsys, *fit, *flags, "--out", there)
    output_of(capsys, *fit, "--out", here)
    for table in "clusters.csv", "centroids.csv":
        assert (there / table).read_bytes() == (here / table).read_bytes()
    assert output_of(capsys, "predict", there, files, *flags) == output_of(capsys, "predict", here, files)


def test_fit_on_workers_of_its_own(files, capsys):
    fit, before = ["fit", files, "-k", 3, "--method", "saboteur", "--json"], psutil.Process().children()
    there = output_of(capsys, *fit, "--workers", 1)
    assert there == output_of(capsys, *fit) and json.loads(there)["ones"] > 0
    left = [child for child in psutil.Process().children() if child not in before]
    assert not [child for child in left if "spawn_main" in " ".join(child.cmdline())]


def test_a_missing_extra(files, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["fit", files, "--workers", "2"]) == 2
    assert capsys.readouterr().err.startswith("btclust: running on Dask needs btclust's 'dask' extra: pip install")
