"""Objects pickled by each release open whole, and still work. Never write the files anew."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import btclust
from btclust.paper.preliminaries import TOY_NAMES, toy_flights

FLEETS = [0, 1, 0, 0, 1, 1, 0, 1]


@pytest.fixture(scope="module")
def old():
    return pickle.loads(Path(__file__).with_name("pickles_version_1.pkl").read_bytes())


@pytest.mark.parametrize("name", ["bitset", "sparse", "unindexed"])
def test_tensors(old, name):
    X = old[name]
    assert (X.to_dense() == toy_flights()).all()
    assert [list(names) for names in X.names] == list(TOY_NAMES)
    assert btclust.cluster(X, 2).error == 14
    assert btclust.saboteur(X, 2, mode="month", updates=True).error == 14


def test_results(old, tmp_path):
    assert old["result"].labels.tolist() == old["result"].predict(old["sparse"]).tolist() == FLEETS
    assert old["dated_result"].predict(old["dated"]).tolist() == FLEETS
    assert old["by_month"].predict(old["bitset"]).tolist() == [1, 1, 1, 0, 0]
    assert old["ranked"].apply(old["bitset"]).error == old["ranked"].error == 90
    assert (old["selection"].best.error, old["selection"].to_frame().k.tolist()) == (4, [0, 1, 2, 3])
    assert "FLL" in str(btclust.summary(old["result"]))
    btclust.save(old["result"], tmp_path / "model.npz")
    assert btclust.load(tmp_path / "model.npz").labels.tolist() == FLEETS


def test_estimators(old):
    assert old["estimator"].predict(old["slices"]).tolist() == FLEETS
    assert old["estimator"].score(old["bitset"]) == -14
    assert old["estimator"].transform(old["sparse"]).argmin(axis=1).tolist() == FLEETS
    assert old["unfitted"].fit(old["bitset"]).n_clusters_ == 3


def test_planted_data(old):
    fresh = btclust.planted((6, 7, 8), 2)
    assert type(old["planted"]) is type(fresh)
    assert np.array_equal(old["planted"].X.coords(), fresh.X.coords())


@pytest.fixture(scope="module")
def second():
    return pickle.loads(Path(__file__).with_name("pickles_version_2.pkl").read_bytes())


@pytest.mark.parametrize("layout", ["bitset", "sparse"])
def test_tensors_and_results_of_the_second_release(second, layout):
    X = second[layout]
    assert (X.to_dense() == toy_flights()).all()
    assert btclust.cluster(X, 2).error == second["clustering"].apply(X).error == 14
    assert second["decomposition"].apply(X).error == second["decomposition"].error == 5
    assert second["chosen_decomposition"].apply(X).error == second["chosen_decomposition"].error
    assert second["selection"].best.error == 4
    assert second["mixture"].predict(X).tolist() == FLEETS


@pytest.mark.parametrize("name", ["mixture", "chosen_mixture", "decomposition", "clustering"])
def test_results_of_the_second_release_can_be_shown_and_saved(second, name, tmp_path):
    result = second[name]
    assert result.mode_names[0] in str(btclust.summary(result))
    btclust.save(result, tmp_path / "model.npz")
    assert btclust.load(tmp_path / "model.npz").to_frame().equals(result.to_frame())


def test_estimators_of_the_second_release(second):
    assert second["estimator"].predict(second["slices"]).tolist() == FLEETS
    assert second["mixture_estimator"].predict_proba(second["sparse"]).argmax(axis=1).tolist() == FLEETS
    assert second["unfitted"].fit_predict(second["bitset"]).tolist() == FLEETS


PICKLED_CLASSES = """
core.bitset.Bitset core.clustering.Clustering core.results.Factor core.sets.Sets core.sparse.Sparse core.sparse._Index
core.tensor.BoolTensor datasets.planted.Planted distributed.partitions.Partitioned estimator.BooleanTensorClustering
estimator._Slice io.planted.Planted methods.decompose.Decomposition methods.mixture.Mixture methods.reasons.Reason
methods.selection.Point methods.selection.Selection
"""


def test_every_class_that_a_release_pickles_is_found(run_python):
    """These are all that the releases' objects name, with their caches filled. Nothing is imported beforehand."""
    code = f"""
import pickle

for path in {PICKLED_CLASSES.split()}:
    module, name = path.rsplit(".", 1)
    found = pickle.loads(f"cbtclust.{{module}}\\n{{name}}\\n.".encode())
    assert isinstance(found, type) and found.__name__ == name, path
"""
    run_python(code)
