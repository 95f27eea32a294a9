"""The mixture's choice of k, its stability, and known slices."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import same_fields
from sklearn.base import clone
from sklearn.metrics import normalized_mutual_info_score as nmi

import btclust
from btclust import BooleanTensorClustering, BoolTensor, mixture, planted
from btclust.methods.mixture.batches import scrambled
from btclust.methods.mixture.descriptions import notes
from btclust.methods.mixture.fitting import number_of_clusters, sampling
from btclust.methods.mixture.fitting.runs import Run, stability_of


def clean_groups(groups, size):
    """Coordinates of equal slices, each group in a 3 x 3 block of its own."""
    return [(3 * g + i, 3 * g + j, size * g + t) for g, t, i, j in np.ndindex(groups, size, 3, 3)]


def heavy_tailed_noise(shape, nonzeros, spread, seed):
    rng = np.random.default_rng(seed)
    weights = [rng.lognormal(0, spread, side) for side in shape]
    return BoolTensor.from_coords(
        np.column_stack([rng.choice(len(w), nonzeros, p=w / w.sum()) for w in weights]), shape
    )


@pytest.mark.parametrize("bots", [1, 3])
def test_a_few_large_slices_do_not_hide_the_groups(bots):
    cells = [(6 + i, 6 + j, 20 + bot) for i, j, bot in np.ndindex(30, 30, bots)]
    result = mixture(BoolTensor.from_coords(clean_groups(2, 10) + cells))
    assert result.k in (2, 3) and nmi(np.arange(20) // 10, result.labels[:20]) > 0.999


@pytest.mark.parametrize("size", [4, 10])
def test_sixty_groups_of_small_slices_are_found(size):
    result = mixture(BoolTensor.from_coords(clean_groups(60, size)), n_init=1)
    assert result.k == 60 and nmi(np.arange(60 * size) // size, result.labels) > 0.999


def test_sixty_planted_groups_are_found():
    data = planted((100, 100, 600), 60, density=0.01)
    result = mixture(data.X, n_init=1)
    assert result.k == 60 and nmi(data.labels, result.labels) > 0.999


@pytest.mark.parametrize(
    "setting", [((30, 30, 60), 1500, 0), ((60, 20, 100), 2000, 1.5), ((30, 30, 50), 9000, 1.5)], ids=str
)
def test_noise_has_no_groups_in_nineteen_of_twenty_draws(setting):
    assert sum(mixture(heavy_tailed_noise(*setting, seed), random_state=seed).k > 1 for seed in range(20)) <= 1


def test_the_note_on_no_groups_gives_the_figures():
    result = mixture(heavy_tailed_noise((30, 30, 60), 1500, 1, seed=0))
    gain, noise, needed = result._diagnostics.group_test
    assert max(gain, noise) < needed and all(f"{figure:.2f}" in notes(result)[0] for figure in (gain, noise, needed))


def test_shuffling_keeps_every_cells_popularity_and_every_slices_size():
    sample = sampling.Sample(scrambled(heavy_tailed_noise((20, 20, 30), 3000, 1, seed=0).coords(), 10**6))
    shuffled = number_of_clusters._shuffled(sample, np.random.default_rng(0))
    before, after = (BoolTensor.from_coords(one.coords).to_dense() for one in (sample, shuffled))
    assert all(np.array_equal(before.sum(axis=axes), after.sum(axis=axes)) for axes in (2, (0, 1)))
    assert (before != after).sum() > before.sum() / 2


@pytest.mark.parametrize("seed", range(5))
def test_stability_is_the_share_of_companions_from_the_own_cluster(seed):
    labels, *others = np.random.default_rng(seed).integers(3, size=(4, 40))
    not_self = ~np.eye(40, dtype=bool)
    companions = [(run[:, None] == run) & not_self for run in others]
    expected = np.mean(
        [(them & (labels[:, None] == labels)).sum(axis=1) / them.sum(axis=1) for them in companions], axis=0
    )
    assert np.allclose(stability_of(labels, [Run(run, None, 0) for run in others]), expected)


def test_stability_is_unknown_where_it_was_not_measured(monkeypatch):
    X = planted((30, 25, 120), 3, density=0.15).X
    result = mixture(X, 3)
    assert (result.to_frame()["stability"] == 1).all()
    assert np.isnan(result.apply(X).stability).all() and np.isnan(mixture(X, 3, n_init=1).stability).all()
    monkeypatch.setattr(sampling, "MOST_ONES", X.nnz // 2)
    result = mixture(X, 3)
    assert np.sum(~np.isnan(result.stability)) == result.sampled < 120


def test_a_released_mixture_has_unknown_stability_and_the_corrected_lift():
    saved = btclust.load(Path(__file__).with_name("model_version_2_mixture.npz"))
    pickles = pickle.loads(Path(__file__).with_name("pickles_version_2.pkl").read_bytes())
    assert np.isnan(saved.stability).all() and len(saved.titles) == saved.k
    result, X = pickles["chosen_mixture"], pickles["planted"].X.to_dense()
    assert np.isnan(result.stability).all()
    for c in range(result.k):
        others = X[:, :, result.labels != c]
        inside = max(others[result.A[:, c]][:, result.B[:, c]].sum(), 0.5)
        assert np.isclose(result.lift[c], result.coverage[c] * others.sum() / inside)


TASTE, AGE = np.arange(120) % 2, np.arange(120) // 60
KNOWN = {t: ["even", "odd"][t % 2] for t in (0, 1, 2, 3, 60, 61, 62, 63)}


@pytest.fixture(scope="module")
def two_groupings():
    rows = np.arange(40)[:, None, None]
    rates = 0.3 * np.where(rows % 2 == TASTE, 1, 0.25) * np.where(rows // 20 == AGE, 1, 0.15)
    return np.random.default_rng(0).random((40, 10, 120)) < rates


def test_known_slices_choose_the_grouping_and_name_it(two_groupings, tmp_path):
    assert nmi(AGE, mixture(two_groupings, 2).labels) > 0.95
    result = mixture(two_groupings, 2, known=KNOWN)
    assert np.mean(np.array(result.titles)[result.labels] == np.array(["even", "odd"])[TASTE]) > 0.98
    assert same_fields(mixture(two_groupings, 2, known=pd.Series(KNOWN)[::-1]), result)
    btclust.save(result, tmp_path / "model.npz")
    assert same_fields(btclust.load(tmp_path / "model.npz"), result)


@pytest.mark.parametrize("k", [5, "auto"])
def test_further_clusters_form_beside_the_known(k):
    data = planted((40, 30, 100), 5, density=0.15, destructive=0.5)
    first = [int(np.argmax(data.labels == c)) for c in range(2)]
    result = mixture(data.X, k, known={first[0]: "one", first[1]: "other"})
    assert nmi(data.labels, result.labels) > 0.999 and [result.titles[c] for c in result.labels[first]] == [
        "one",
        "other",
    ]


def test_a_known_slice_keeps_its_group_against_the_evidence_and_in_any_sample(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ONES", 300)
    X = BoolTensor.from_coords(clean_groups(2, 100))
    result = mixture(X, 2, known={0: "a", 1: "a", 100: "b", 101: "b", 199: "a", 5: None, 6: np.nan})
    assert result.titles[result.labels[199]] == "a" != result.titles[result.labels[198]] and result.evidence[199] < 0


@pytest.mark.parametrize("k", [40, 41, "auto"])
def test_every_slice_may_be_known(k):
    result = mixture(BoolTensor.from_coords(clean_groups(40, 2)), k, known={t: t // 2 for t in range(80)})
    assert [result.titles[c] for c in result.labels] == [str(t // 2) for t in range(80)]


@pytest.mark.parametrize(
    ("known", "k", "message"),
    [
        ({"a": "x", "nobody": "y"}, 2, "the data has no slice nobody"),
        ({0: "x"}, 2, "the data has no slice 0"),
        ({"a": "x", "b": "y", "c": "z"}, 2, "known names 3 groups"),
        ({"a": "x", "empty": "y"}, 2, "of the group 'y' is empty"),
        (pd.Series(["x", "y"], ["a", "a"]), 2, "in two groups"),
        (["a", "b"], 2, "a dict or a Series"),
    ],
)
def test_bad_known_slices_are_refused(known, k, message):
    X = BoolTensor.from_dense(
        np.ones((2, 2, 1)) * [1, 1, 1, 0], names=[["p", "q"], ["r", "s"], ["a", "b", "c", "empty"]]
    )
    with pytest.raises((ValueError, TypeError), match=message):
        mixture(X, k, known=known)


@pytest.mark.parametrize("index", [-1, 4, "a", 1.5])
def test_without_names_known_takes_indices(index):
    with pytest.raises(ValueError, match="indices from 0 to 3"):
        mixture(np.ones((2, 2, 4)), 2, known={index: "x"})


@pytest.mark.parametrize("classes", [np.array([7, 3]), np.array(["pop", "jazz"], object)], ids=["numbers", "texts"])
def test_the_estimator_takes_known_slices_only_when_asked(two_groupings, classes):
    y = np.where(np.isin(np.arange(120), list(KNOWN)), classes[TASTE], -1)
    model = BooleanTensorClustering(2, method="mixture")
    assert np.array_equal(model.fit_predict(two_groupings, y), mixture(two_groupings, 2).labels)
    assert not hasattr(model, "classes_")
    model = clone(model.set_params(semi_supervised=True))
    assert np.mean(model.fit_predict(two_groupings, y) == classes[TASTE]) > 0.98
    assert np.array_equal(
        model.classes_[model.predict_proba(two_groupings).argmax(axis=1)], model.predict(two_groupings)
    )
    assert len(set(model.set_params(n_clusters=4).fit(two_groupings, y).classes_) - set(classes)) == 2
    with pytest.raises(ValueError, match="a class or -1 for each of 120"):
        model.fit(two_groupings)
    with pytest.raises(ValueError, match="needs method='mixture'"):
        model.set_params(method="search").fit(two_groupings, y)
