"""What a mixture says of its groups is true: reasons, explanations, titles and notes, by recount."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency
from sklearn.metrics import roc_auc_score

import btclust
from btclust import BoolTensor, mixture, planted
from btclust.methods.mixture.contrast import contrast, separation
from btclust.methods.mixture.descriptions import descriptions, notes
from btclust.methods.mixture.explanations import explain_slices
from btclust.methods.mixture.likelihood import plain_terms


def tensor(rows):
    return BoolTensor.from_frame(pd.DataFrame(rows, columns=["item", "day", "user"]))


def kind(name, lines, users):
    return [(f"i{i}", f"d{j}", f"{name}{t}") for i, j, t in itertools.product(lines, lines, range(users))]


TWO_KINDS = kind("a", range(3), 10) + kind("b", range(3, 6), 10)


@pytest.fixture(scope="module")
def noisy():
    data = planted((40, 30, 60), 4, density=0.1, destructive=0.6, additive=0.2)
    return data, mixture(data.X, 4)


@pytest.mark.parametrize("seed", range(5))
def test_contrast_and_separation_are_the_textbook_ones(seed):
    rng = np.random.default_rng(seed)
    (inside, outside), (others_inside, others_outside) = table = rng.integers(1, 50, (2, 2))
    g = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    is_more = inside / outside > others_inside / others_outside
    assert np.isclose(
        contrast(inside, inside + outside, others_inside, others_inside + others_outside), is_more * g / 2
    )
    values, is_member = rng.integers(5, size=40), np.arange(40) < 15
    assert np.isclose(separation(values[is_member], values[~is_member]), roc_auc_score(is_member, values))


def test_blocks_coverage_lift_and_separation_by_recount(noisy):
    data, result = noisy
    X = data.X.to_dense()
    for c, description in enumerate(descriptions(result)):
        a, b, members = result.A[:, c], result.B[:, c], result.labels == c
        block = data.labels[members][0]
        assert a[data.A[:, block]].all() and b[data.B[:, block]].all()
        assert a.sum() + b.sum() <= data.A[:, block].sum() + data.B[:, block].sum() + 2  # noise may add a line or two
        inside, ones = X[np.ix_(a, b)].sum(axis=(0, 1)), X.sum(axis=(0, 1))
        coverage, others_share = (inside[side].sum() / ones[side].sum() for side in (members, ~members))
        assert np.allclose([result.coverage[c], result.lift[c]], [coverage, coverage / others_share])
        assert np.isclose(description.separation, roc_auc_score(members, inside / ones))
        rows = result.ranked(0, c)
        own, others = (X[rows][:, b][:, :, side].sum(axis=(1, 2)) for side in (members, ~members))
        contrasts = contrast(own, ones[members].sum(), others, ones[~members].sum())
        assert sorted(rows) == np.flatnonzero(a).tolist() and (np.diff(contrasts) <= 1e-9).all()
        assert (np.diff(result.evidence[result.ranked(2, c)]) <= 0).all()
        listed = result.centroid_frame().query("cluster == @c and mode == 'row'")["name"]
        assert listed.tolist() == rows.tolist()


def test_telling_cells_by_recount(noisy):
    data, result = noisy
    cells = result.telling_cells(1)
    has = data.X.to_dense()[cells["row"], cells["column"]]
    members = result.labels == 1
    assert np.allclose(cells["members"], has[:, members].mean(axis=1))
    assert np.allclose(cells["others"], has[:, ~members].mean(axis=1))
    assert (cells["members"] > cells["others"]).all() and cells["contrast"].is_monotonic_decreasing
    with pytest.raises(ValueError, match="from 0 to 3"):
        result.telling_cells(4)


@pytest.mark.parametrize("own_answers", [(3, 3, 3), (1, 3, 30)], ids=["equal slices", "small and large slices"])
def test_a_cell_that_every_slice_has_is_no_reason(own_answers):
    rows = [
        (f"q{c}_{q}", "yes", f"p{c}_{t}") for c, size in enumerate(own_answers) for q in range(size) for t in range(8)
    ]
    result = mixture(tensor(rows + [("country", "UK", user) for *_, user in rows]), 3)
    assert "country" not in set(result.centroid_frame()["name"]) and "country" not in str(btclust.summary(result))
    assert all(len(result.telling_cells(c)) and "UK" not in set(result.telling_cells(c)["day"]) for c in range(3))


def test_cells_are_the_reason_where_no_block_is():
    squares = np.indices((4, 4, 40)).sum(axis=0) % 2 == 0
    result = mixture(squares & (np.random.default_rng(0).random(squares.shape) < 0.35), 2)
    assert [one.reason for one in descriptions(result)] == ["cells", "cells"]


def test_groups_forced_on_noise_are_called_unstable():
    assert all(one.unstable for one in descriptions(mixture(np.random.default_rng(1).random((30, 20, 300)) < 0.02, 4)))


def test_arbitrary_groups_have_no_reason():
    result = mixture(np.random.default_rng(0).random((8, 8, 600)) < 0.3, 2, known={t: t % 2 for t in range(600)})
    assert [one.reason for one in descriptions(result)] == ["none", "none"]


def test_rare_slices_of_no_pattern_are_called_leftovers():
    rng = np.random.default_rng(0)
    rare = [(f"x{i}", f"y{j}", f"rare{t}") for t in range(300) for i, j in rng.integers(150, size=(2, 2))]
    result = mixture(tensor(kind("a", range(5), 20) + kind("b", range(5, 10), 20) + rare), 3)
    c = result.to_frame()["cluster"].filter(like="rare").mode()[0]
    assert [one.leftovers for one in descriptions(result)] == [number == c for number in range(3)]
    assert result.titles[c] == "leftovers"


@pytest.mark.parametrize("known", [None, {0: "first"}], ids=["prior by nonzeros", "prior by slices"])
def test_an_explanation_is_the_plain_one_and_adds_up_to_the_evidence(noisy, known):
    X = noisy[0].X
    result = mixture(X, 4, known=known)
    for t in 0, 17, 59:
        why = result.explain(X, t)
        clusters = why.attrs["cluster"], why.attrs["runner_up"]
        own, other = (result.blend @ plain_terms(X.to_dense(), result.C * 1.0, t, c) for c in clusters)
        assert np.allclose(why["nats"], np.sort(np.log(own / other))[::-1], atol=1e-4)
        assert np.isclose(why["nats"].sum() + why.attrs["prior"], result.evidence[t], atol=1e-3)
        assert np.array_equal(why["speaks_for"], np.where(why["nats"] >= 0, *clusters))
        assert X.to_dense()[why["row"], why["column"], t].all()


def test_many_slices_are_explained_as_each_is_alone(noisy):
    data, result = noisy
    slices = np.array([3, 20, 41])
    found = explain_slices(result, data.X, 2, slices)
    for place, t in enumerate(slices):
        why = result.explain(data.X, t)
        assert found.runner_up[place] == why.attrs["runner_up"]
        assert np.array_equal(found.cells[place, 0], why[["row", "column"]][:2])
        assert np.allclose(found.nats[place, 1], np.maximum(-why["nats"][:-3:-1], 0))


def test_a_new_slice_is_explained_as_new_even_under_a_fitted_name():
    result = mixture(tensor(TWO_KINDS), 2)
    new = tensor([*kind("a", range(3, 6), 1), ("i77", "d77", "stranger")])
    why = result.explain(new, "a0")
    applied = result.apply(new).to_frame()
    assert why.attrs["cluster"] == applied["cluster"]["a0"] == result.to_frame()["cluster"]["b0"]
    assert np.isclose(why["nats"].sum() + why.attrs["prior"], applied["evidence"]["a0"], atol=1e-3)
    with pytest.raises(ValueError, match="in no group"):
        result.explain(new, "stranger")
    with pytest.raises(ValueError, match="the data has no user nobody"):
        result.explain(new, "nobody")


def test_titles_are_distinct_and_stay_with_the_model():
    result = mixture(tensor(TWO_KINDS), 5)
    assert sorted(result.titles[:2]) == ["i0, i1, i2", "i3, i4, i5"] and len(set(result.titles)) == 5
    assert result.apply(tensor(kind("c", range(3), 1))).titles == result.titles


def test_spare_clusters_take_no_probability_and_get_a_note():
    result = mixture(tensor(TWO_KINDS), 4)
    assert np.bincount(result.labels).tolist() == [10, 10] and result.probability.min() > 0.99
    assert result.stability.min() > 0.99 and result.predict_proba(tensor(TWO_KINDS)).max(axis=1).min() > 0.99
    assert notes(result)[0].startswith("2 of the 4 groups sufficed")


def test_slices_of_one_nonzero_get_a_note():
    rng = np.random.default_rng(0)
    result = mixture(tensor([(rng.integers(20), rng.integers(5), t) for t in range(200)]), 4)
    assert "too little to judge" in notes(result)[0]


def test_only_the_fit_leaves_a_slice_out():
    X = tensor(kind("a", range(3), 2) + kind("b", range(3, 6), 1))
    result = mixture(X, 2)
    assert result.labels.tolist() == [0, 0, 1] and result.probability[2] < 0.5 < 0.99 < result.apply(X).probability[2]


@pytest.mark.parametrize("day", ["d77", "only"], ids=["triples", "pairs"])
def test_a_slice_of_unseen_names_gets_no_cluster(day):
    rows = TWO_KINDS if day == "d77" else [(item, day, user) for item, _, user in TWO_KINDS]
    result = mixture(tensor(rows), 2)
    applied = result.apply(tensor([(*rows[0][:2], "known"), ("i77", day, "stranger"), ("i78", day, "stranger")]))
    assert applied.labels.tolist() == [result.labels[0], -1] and applied.probability[1] == 0


@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_numbered_by_their_nonzeros(seed):
    X = BoolTensor.from_frame(btclust.flights(), ["dest", "month", "tailnum"])
    result = mixture(X, 20, n_init=1, random_state=seed)
    assert (np.diff(np.bincount(result.labels, result.ones)) <= 0).all()
    assert np.array_equal(result.predict(X), result.labels)
