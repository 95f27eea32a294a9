"""The mixture against its plain version, planted data and noise, in every layout."""

import dataclasses
import itertools
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from reference import same_fields as same
from sklearn.metrics import normalized_mutual_info_score as nmi

from btclust import BoolTensor, mixture, planted
from btclust.core.tensor import store_of
from btclust.datasets.labelled import GUIDING, labelled_files, load_labelled
from btclust.experiments.baselines.peers import peer, slices_by_cells
from btclust.methods.mixture import assignment, batches
from btclust.methods.mixture.assignment import log_joint
from btclust.methods.mixture.fitting import sampling
from btclust.methods.mixture.fitting.fits import Fit, split, strongest
from btclust.methods.mixture.fitting.sampling import Sample
from btclust.methods.mixture.likelihood import margins, plain_score, plain_terms
from btclust.methods.mixture.sweeps import VOTES


def recovers(result, truth):
    return nmi(truth, result.labels) > 0.9999


def random_fit(seed):
    """A dense tensor without empty slices, and a fit with random labels and weights."""
    rng = np.random.default_rng(seed)
    n, m, l = rng.integers(1, 14), rng.integers(1, 14), rng.integers(2, 12)
    X = rng.random((n, m, l)) < rng.choice([0.03, 0.3, 0.9])
    X[rng.integers(n, size=l), rng.integers(m, size=l), np.arange(l)] = True
    k = int(rng.integers(1, 11))
    ones = Sample(batches.scrambled(BoolTensor.from_dense(X).coords(), X.size))
    return X, Fit(ones, rng.integers(k, size=l), k, rng.dirichlet(np.ones(11)))


@pytest.mark.parametrize("seed", range(25))
def test_scores_are_the_plain_ones(seed):
    X, fit = random_fit(seed)
    for t, scores in enumerate(fit.score()):
        independent = np.log(plain_terms(X, np.eye(fit.k)[fit.labels], t, 0)[4]).sum()
        assert np.allclose(scores + independent, plain_score(X, np.eye(fit.k)[fit.labels], fit.blend, t), atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_of_em_is_the_plain_one(seed):
    X, fit = random_fit(seed)
    terms = [
        plain_terms(X, np.eye(fit.k)[fit.labels], t, c) for t, c in enumerate(fit.labels) if np.sum(fit.labels == c) > 1
    ]
    expected = fit.blend.copy()
    if terms:
        parts = expected[:, None] * np.hstack(terms)
        credit = (parts / parts.sum(axis=0)).sum(axis=1) + 0.5
        expected = credit / credit.sum()
    fit.learn(1)
    assert np.allclose(fit.blend, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_moves_and_dissolving_keep_the_counts(seed):
    X, fit = random_fit(seed)
    fit.sweep(np.arange(X.shape[2]))
    fit.keep(strongest(fit, np.zeros(X.shape[2]), max(fit.k - 2, 1)))
    fit.sweep(np.arange(X.shape[2]))
    clusters, sample = fit.clusters, fit.sample
    votes = clusters.votes[:, : fit.k]
    table = np.zeros((sample.lines, fit.k), int)
    for feature in "row", "column", "cell":
        np.add.at(table, sample.records[feature], votes[sample.owners])
    assert np.array_equal(clusters.table[1:, : fit.k], table[1:]) and not clusters.table[0].any()
    assert np.array_equal(clusters.nonzeros, sample.sizes @ votes) and np.array_equal(
        clusters.weights, clusters.nonzeros
    )
    assert (votes.sum(axis=1) == VOTES).all() and np.array_equal(
        votes.max(axis=1), votes[np.arange(len(votes)), fit.labels]
    )


@pytest.mark.parametrize("seed", range(10))
def test_scores_with_shared_votes_are_the_plain_ones(seed):
    X, fit = random_fit(seed)
    fit.sweep(np.arange(X.shape[2]))
    memberships = fit.clusters.votes[:, : fit.k] / VOTES
    for t, scores in enumerate(fit.score()):
        independent = np.log(plain_terms(X, memberships, t, 0)[4]).sum()
        assert np.allclose(scores + independent, plain_score(X, memberships, fit.blend, t), atol=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_weakest_clusters_are_those_whose_loss_leaves_most_margin(seed):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 9))
    scores, alone = rng.normal(size=(30, k)), rng.normal(size=30)
    fit = SimpleNamespace(
        k=k, scores=scores, labels=scores.argmax(axis=1), pinned=np.zeros(30, bool), sample=SimpleNamespace(slices=30)
    )
    kept = np.arange(k)
    while len(kept) > 1:
        rests = [np.delete(kept, place) for place in range(len(kept))]
        kept = max(rests, key=lambda rest: margins(scores[:, rest], scores[:, rest].argmax(axis=1), alone).sum())
        assert np.array_equal(strongest(fit, alone, len(kept)), kept)


def test_new_slices_get_the_plain_scores():
    X = planted((12, 10, 30), 3, density=0.3).X.to_dense()
    result = mixture(X[:, :, :24], 3)
    assert X[:, :, :24].any(axis=(1, 2)).all() and X[:, :, :24].any(axis=(0, 2)).all()
    for t, scores in zip(range(24, 30), log_joint(result, X[:, :, 24:]), strict=True):
        joined = np.dstack([X[:, :, :24], X[:, :, t]])
        assert np.allclose(
            scores, plain_score(joined, np.eye(3)[np.append(result.labels, 0)], result.blend, 24), atol=1e-3
        )


def test_a_long_slice_does_not_overflow():
    data = planted((400, 300, 6), 2, density=0.2)
    result = mixture(data.X, 2)
    assert recovers(result, data.labels) and np.isfinite(result.evidence).all() and result.evidence.min() > 1000


SETTINGS = [{}, {"k": 3}, {"k": 15}, {"density": 0.3}, {"additive": 0.4, "destructive": 0.4}]


@pytest.mark.parametrize("setting", [*SETTINGS, {"additive": 0.5, "destructive": 0.85}], ids=str)
def test_planted_labels_and_their_number_are_recovered(setting):
    data = planted((140, 100, 50), **setting)
    assert recovers(mixture(data.X), data.labels)


def test_groups_of_unequal_sizes_are_recovered():
    data = planted((60, 50, 400), 5, destructive=0.7)
    kept = np.flatnonzero(np.random.default_rng(0).random(400) < np.array([1, 1, 0.3, 0.1, 0.06])[data.labels])
    assert recovers(mixture(data.X.take(kept), 5), data.labels[kept])


@pytest.mark.parametrize("seed", range(3))
def test_clusters_too_small_to_cut_leave_their_cuts_to_the_largest(seed):
    data = planted((30, 25, 60), 4, density=0.15, random_state=seed)
    fit = Fit(Sample(batches.scrambled(data.X.coords(), 1000)), np.minimum(np.arange(60), 3), 4, np.full(11, 1 / 11))
    assert split(fit, np.zeros(60), 4, np.random.default_rng(seed)).k == 8


def test_a_small_difference_between_large_slices_is_found():
    seasons = mixture(load_labelled("flights").X, mode="month")
    assert seasons.k > 1 and np.count_nonzero(np.diff(seasons.labels)) <= seasons.k


@pytest.mark.parametrize("shape, density", [((6, 6, 12), 0.2), ((20, 20, 40), 0.6), ((100, 100, 300), 0.001)])
def test_noise_has_no_groups(shape, density):
    for seed in range(3):
        result = mixture(np.random.default_rng(seed).random(shape) < density, random_state=seed)
        assert result.k == 1 and not result.A.any() and result.lift.tolist() == [0]
        assert result.ks[0] == 1 and len(result.ks) == len(result.savings) > 1


def test_noise_with_popular_lines_and_busy_slices_has_no_groups():
    rng = np.random.default_rng(0)
    rates = np.einsum("i,j,t->ijt", *(rng.lognormal(size=side) for side in (40, 40, 80))) / 100
    assert mixture(rng.poisson(rates) > 0).k == 1


def test_one_seed_gives_one_result(monkeypatch):
    X = planted((30, 25, 80), 4, destructive=0.9, additive=0.3).X
    expected = mixture(X, random_state=3)
    lines = np.random.default_rng(0).permutation(X.coords())
    for other in X.with_layout("sparse"), X.with_layout("bitset"), BoolTensor.from_coords(lines, X.shape):
        assert same(mixture(other, random_state=3), expected)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    monkeypatch.setattr(assignment, "BATCH", 7)
    try:
        assert same(mixture(X, random_state=3), expected)
    finally:
        numba.set_num_threads(threads)


def test_any_mode():
    data = planted((30, 25, 40), 3)
    expected = mixture(data.X, 3)
    for mode in range(2):
        moved = np.moveaxis(data.X.to_dense(), 2, mode)
        result = mixture(moved, 3, mode=mode)
        assert result.mode == mode and np.array_equal(result.A, expected.A)
        assert np.array_equal(result.labels, expected.labels) and np.array_equal(result.predict(moved), result.labels)


def test_slices_that_straddle_a_layouts_chunks_come_whole():
    coords = planted((10, 10, 9), 3, density=0.3).X.coords()

    class Ragged:
        def chunks(self):
            return iter(np.split(coords, [0, 3, 5, 5, 100, 101]))

    found = batches.map_batches(np.copy, Ragged(), 70)
    assert np.array_equal(np.concatenate(found), coords)
    assert all(before[-1, 2] < after[0, 2] for before, after in itertools.pairwise(found))


@pytest.mark.parametrize("shape, slices_kept", [((30, 25, 600), 100), ((300, 250, 12), 12)])
def test_large_data_is_fitted_on_a_sample(monkeypatch, shape, slices_kept):
    monkeypatch.setattr(sampling, "MOST_ONES", 3000)
    monkeypatch.setattr(sampling, "LEAST_CAP", 30)
    data = planted(shape, 3, density=0.15)
    result = mixture(data.X.with_layout("sparse"), 3)
    assert result.sampled == slices_kept and result.counts[:, 3].sum() <= 3000
    assert recovers(result, data.labels) and np.array_equal(result.predict(data.X), result.labels)
    assert np.array_equal(result.ones, store_of(data.X).ones) and result.coverage.min() > 0.3
    assert same(mixture(data.X.with_layout("bitset"), 3), result)


def test_empty_slices_get_no_cluster():
    X = planted((20, 20, 30), 3, density=0.2).X.to_dense()
    X[:, :, [0, 7, 29]] = False
    result = mixture(X, 3)
    assert np.flatnonzero(result.labels < 0).tolist() == [0, 7, 29] and not result.C[7].any()
    assert np.array_equal(result.probability > 0, result.labels >= 0)
    probabilities = result.predict_proba(X)
    assert np.allclose(probabilities.sum(axis=1), 1) and np.allclose(probabilities[7], result.shares)
    assert result.predict(np.zeros((20, 20, 2), bool)).tolist() == [-1, -1]


def test_unseen_rows_columns_and_cells():
    def tensor(rows):
        return BoolTensor.from_frame(pd.DataFrame(rows, columns=["user", "item", "tag"]))

    groups = [("ab", "wx", "123"), ("cd", "yz", "4567")]
    result = mixture(tensor([one for sides in groups for one in itertools.product(*sides) if one[:2] != ("a", "w")]), 2)
    new = tensor([("a", "w", "cell"), ("?", "x", "row"), ("b", "?", "column"), ("?", "?", "both")])
    found = dict(zip(new.names[2], result.predict_proba(new), strict=True))
    first = result.labels[0]
    assert all(found[name][first] > result.shares[first] + 0.1 for name in ("cell", "row", "column"))
    assert np.allclose(found["both"], result.shares, atol=1e-6)
    assert result.apply(new).to_frame().index.tolist() == new.names[2].tolist()


def test_new_slices_are_matched_by_name():
    X = planted((20, 15, 30), 3, density=0.2, destructive=0.8).X.to_dense()
    named = BoolTensor.from_dense(X, names=[[f"n{index}" for index in range(side)] for side in X.shape])
    result = mixture(named, 3)
    reordered = named.take(np.arange(20)[::-1], 0).take(np.roll(np.arange(15), 4), 1)
    assert np.array_equal(result.predict_proba(reordered), result.predict_proba(named))


@pytest.mark.parametrize("seed", range(30))
def test_any_tiny_tensor_and_k(seed):
    rng = np.random.default_rng(seed)
    X = rng.random(rng.integers(1, 7, size=3)) < rng.choice([0.05, 0.5, 1])
    X[0, 0, 0] = True
    for k in "auto", int(rng.integers(1, X.shape[2] + 1)), X.shape[2]:
        with np.errstate(divide="raise", invalid="raise"):
            result = mixture(X, k)
            assert k in ("auto", result.k) and np.array_equal(result.labels >= 0, X.any(axis=(0, 1)))
            assert np.isfinite([*result.evidence, *result.lift, *result.coverage, *result.savings]).all()
            assert np.array_equal(result.predict(X), result.labels) and "Mixture" in result._repr_html_()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"k": 0}, "k, the"),
        ({"k": 5}, "k, the"),
        ({"k": 2.5}, "k, the"),
        ({"k": "best"}, "auto"),
        ({"mode": 3}, "mode"),
        ({"n_init": 0}, "n_init"),
        ({"n_init": "many"}, "n_init"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mixture(np.ones((2, 3, 4)), **options)


def test_no_ones_and_damaged_models_are_refused():
    with pytest.raises(ValueError, match="no ones"):
        mixture(np.zeros((2, 3, 4)))
    result = mixture(planted((10, 10, 12), 2, density=0.3).X, 2)
    for name, value in {"counts": result.counts * 50, "blend": result.blend[1:], "shares": -result.shares}.items():
        with pytest.raises(ValueError, match=name):
            dataclasses.replace(result, **{name: value})


def test_the_airlines_are_found():
    data = load_labelled("flights").shuffled(0)
    assert nmi(data.classes, mixture(data.X, data.k).labels) > 0.74


def test_published_classes_are_found_better_than_by_the_peer(data_dir):
    try:
        for name in GUIDING:
            labelled_files(name, data_dir)
    except FileNotFoundError as error:
        pytest.skip(str(error))
    scores = []
    for name in GUIDING:
        data = load_labelled(name, data_dir).shuffled(0)
        found = mixture(data.X, data.k).labels, peer(slices_by_cells(data.X), data.k)
        scores.append([nmi(data.classes, labels) for labels in found])
    ours, theirs = np.mean(scores, axis=0)
    assert ours >= max(0.71, theirs + 0.04)


def test_weights_are_learnt_from_every_position_in_a_slice():
    coords = np.argwhere(np.ones((4000, 2, 5), bool))[:, [1, 2, 0]]  # slices of 10 ones, and 10 ones for each probe
    assert len(np.unique(Sample(coords).probes.slice_row.round(3))) > 5
