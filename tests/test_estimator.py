"""The estimator keeps scikit-learn's conventions, and cross-validation splits the clustered mode."""

import pickle

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.base import clone, is_clusterer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks, resample

from btclust import BooleanTensorClustering, BoolTensor, cluster, mixture, planted, saboteur, slices_of


@pytest.fixture(scope="module")
def truth():
    return planted((24, 18, 30), 3, density=0.2)


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
        "check_do_not_raise_errors_in_init_or_set_params",
    ],
)
def test_scikit_learns_own_checks_that_need_no_matrix(check):
    assert is_clusterer(BooleanTensorClustering())
    getattr(estimator_checks, check)("BooleanTensorClustering", BooleanTensorClustering())


@pytest.mark.parametrize("options", [{}, {"mode": 0}, {"mode": 1, "weight": 2.5}, {"rank": 2}, {"weight": "auto"}])
def test_it_agrees_with_cluster_and_with_a_recount(truth, options):
    dense, result = truth.X.to_dense(), cluster(truth.X, 2, **options)
    model = BooleanTensorClustering(2, **options)
    assert (model.fit_predict(dense) == result.labels).all() and (model.predict(truth.X) == result.labels).all()
    slices = np.moveaxis(dense, result.mode, 0)[:, None]
    centroids = np.array([result.A[:, result.owners == c] @ result.B[:, result.owners == c].T for c in range(2)])
    costs = (result.weight * (slices & ~centroids) + (centroids & ~slices)).sum(axis=(2, 3))
    np.testing.assert_allclose(clone(model).fit_transform(dense), costs)
    assert model.score(dense) == -(slices[:, 0] != centroids[result.labels]).sum()


def test_the_papers_method(truth):
    model = BooleanTensorClustering(4, method="saboteur-itup", random_state=5).fit(truth.X)
    assert (model.labels_ == saboteur(truth.X, 4, updates=True, random_state=5).labels).all()


def test_fitting_changes_no_setting_and_survives_a_pickle(truth):
    model = BooleanTensorClustering(weight="auto")
    for method in (model.predict, model.transform, model.score):
        with pytest.raises(NotFittedError):
            method(truth.X)
    settings, copy = model.get_params(), pickle.loads(pickle.dumps(model.fit(truth.X)))
    assert copy.get_params() == settings and copy.n_clusters_ == 3
    assert (copy.predict(truth.X) == model.labels_).all() and not hasattr(clone(model), "labels_")


def test_the_empty_model():
    noise = np.random.default_rng(0).random((20, 20, 10)) < 0.05
    model = BooleanTensorClustering().fit(noise)
    assert model.n_clusters_ == 0 and (model.predict(noise) == -1).all()
    assert model.transform(noise).shape == (10, 0) and model.score(noise) == -noise.sum()


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("layout", ["array", "bitset", "sparse"])
def test_cross_validation_splits_the_clustered_mode(truth, mode, layout):
    dense, folds = np.moveaxis(truth.X.to_dense(), 2, mode), KFold(2, shuffle=True, random_state=0)
    X = dense if layout == "array" else BoolTensor.from_dense(dense).with_layout(layout)
    expected = [
        -cluster(dense.take(train, mode), 3, mode=mode).apply(dense.take(test, mode)).error
        for train, test in folds.split(range(30))
    ]
    assert cross_val_score(BooleanTensorClustering(3), slices_of(X, mode), cv=folds).tolist() == expected
    if mode == 0 and layout == "array":
        assert cross_val_score(BooleanTensorClustering(3, mode=0), X, cv=folds).tolist() == expected


@pytest.mark.parametrize("method", ["search", "mixture"])
@pytest.mark.parametrize(("mode", "layout"), [(2, "sparse"), (2, "bitset"), (0, "sparse")])
def test_a_bootstrap_counts_each_draw_as_a_slice(truth, method, mode, layout):
    dense = np.moveaxis(truth.X.to_dense(), 2, mode)
    names = [[f"name {index}" for index in range(side)] for side in dense.shape]
    X = BoolTensor.from_dense(dense, names=names).with_layout(layout)
    drawn, indices = resample(slices_of(X, mode), np.arange(30), n_samples=45, random_state=0)
    model = BooleanTensorClustering(3, method=method).fit(drawn)
    expected = BooleanTensorClustering(3, method=method, mode=mode).fit(dense.take(indices, mode))
    assert (model.labels_ == expected.labels_).all() and model.result_.to_frame().index.is_unique
    assert (model.predict(drawn) == model.predict(X)[indices]).all()


def test_a_grid_search_in_two_processes_on_named_data(truth):
    X = BoolTensor.from_frame(truth.X.to_frame().astype(str), ["slice", "row", "column"])
    search = GridSearchCV(BooleanTensorClustering(mode="slice"), {"n_clusters": [1, 2, 3]}, cv=2, n_jobs=2)
    search.fit(slices_of(X, "slice"))
    assert search.best_params_ == {"n_clusters": 3} and (search.predict(X) == search.best_estimator_.labels_).all()


def test_its_costs_feed_a_pipeline(truth):
    pipeline = make_pipeline(BooleanTensorClustering(3), StandardScaler(), LogisticRegression())
    assert cross_val_score(pipeline, slices_of(truth.X), truth.labels, cv=2).min() == 1
    for X in (truth.X, truth.X.to_dense(), slices_of(truth.X)):
        assert BooleanTensorClustering(3).set_output(transform="pandas").fit_transform(X).shape == (30, 3)


@pytest.mark.parametrize("folds", [2, 5])
@pytest.mark.parametrize("dense", [False, True])
def test_splitting_the_wrong_mode_is_refused(truth, dense, folds):
    X = truth.X.to_dense() if dense else truth.X
    with pytest.raises((TypeError, ValueError), match="slices_of"):
        cross_val_score(BooleanTensorClustering(3), X, cv=folds, error_score="raise")


def test_slices_of_another_mode_or_tensor_are_refused(truth):
    with pytest.raises(ValueError, match="mode is 1"):
        BooleanTensorClustering(3, mode=1).fit(slices_of(truth.X))
    with pytest.raises(ValueError, match="clusters 'slice', not 'row'"):
        BooleanTensorClustering(3).fit(truth.X).predict(slices_of(truth.X, 0))
    with pytest.raises(ValueError, match="one call of slices_of"):
        BooleanTensorClustering(3).fit(slices_of(truth.X)[:5] + slices_of(truth.clean())[5:])


@pytest.mark.parametrize(
    ("setting", "value"),
    [("n_clusters", 0), ("n_clusters", 31), ("n_clusters", None), ("weight", 0), ("method", "kmeans"), ("mode", 3)],
)
def test_a_bad_setting_is_named_at_fit(truth, setting, value):
    with pytest.raises(ValueError, match=f"{setting} must be.*{value}"):
        BooleanTensorClustering(**{setting: value}).fit(truth.X)


@pytest.mark.parametrize(("k", "mode"), [(3, 2), (2, 0), ("auto", 2)])
def test_the_mixture_agrees_with_its_function(truth, k, mode):
    result = mixture(truth.X, k, mode=mode, random_state=4)
    model = BooleanTensorClustering(k, method="mixture", mode=mode, random_state=4)
    assert (model.fit_predict(truth.X) == result.labels).all() and model.n_clusters_ == result.k
    model, costs = pickle.loads(pickle.dumps(model)), model.transform(truth.X)
    assert (model.predict(truth.X) == result.labels).all() and (costs.argmin(axis=1) == result.labels).all()
    np.testing.assert_allclose(model.predict_proba(truth.X), result.predict_proba(truth.X))
    np.testing.assert_allclose(model.predict_proba(truth.X), softmax(-costs, axis=1))
    assert model.score(truth.X) == pytest.approx(np.logaddexp.reduce(-costs, axis=1).sum())


def test_cross_validation_finds_the_mixtures_k(truth):
    search = GridSearchCV(BooleanTensorClustering(method="mixture"), {"n_clusters": [1, 2, 3]}, cv=3)
    search.fit(slices_of(truth.X))
    assert (np.diff(search.cv_results_["mean_test_score"]) > 0).all()
    assert search.predict_proba(slices_of(truth.X)[:4]).shape == (4, 3)


def test_only_a_mixture_has_probabilities(truth):
    model = BooleanTensorClustering(3, method="mixture")
    with pytest.raises(NotFittedError):
        model.predict_proba(truth.X)
    assert model.fit(truth.X).weight_ is None
    assert not hasattr(model.set_params(method="search").fit(truth.X), "predict_proba") and model.weight_ == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mixture", "weight": 2}, "weight=2 does not apply"),
        ({"method": "mixture", "weight": "auto"}, "weight='auto' does not apply"),
        ({"method": "mixture", "rank": 2}, "rank=2 does not apply"),
        ({"method": "cp"}, r"btclust\.decompose"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(truth, options, message):
    with pytest.raises(ValueError, match=message):
        BooleanTensorClustering(**options).fit(truth.X)
