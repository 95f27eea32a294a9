"""The description length, and the k and the weight that it chooses."""

import warnings
from contextlib import nullcontext
from math import isclose

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from btclust import BoolTensor, cluster, description_length, paper, planted, saboteur, select
from btclust.core.layout import Layout
from btclust.datasets import real as datasets
from btclust.methods.selection import selection
from btclust.methods.selection.model_search import METHODS
from btclust.methods.selection.selection import scan_k, scan_weights


def test_the_check_value():
    dense = np.zeros((6, 5, 4), bool)
    dense[:3, :2, :2] = dense[3:5, 2:, 2:] = True
    model = saboteur(dense, 2, samples=[[0, 2]])
    dense[5, 0, :3], dense[0, 0, 0], dense[4, 4, 3] = True, False, False
    result = model.apply(dense)
    assert (result.missed, result.spurious) == (3, 2) and round(description_length(result), 4) == 82.8731


@pytest.mark.parametrize("density", [0, 0.03, 0.5, 1])
def test_the_length_is_that_of_the_formulas(density):
    dense = np.random.default_rng(0).random((30, 25, 20)) < density
    for k in (0, 1, 4):
        result = select(dense, [k], [2]).best
        plain = paper.description_length(dense, result.A, result.B, result.C)
        assert result.k == k and isclose(description_length(result), plain)


@pytest.mark.parametrize("k", range(3, 16))
def test_the_planted_k_is_found(k):
    truth = planted(k=k, random_state=k)
    result = cluster(truth.X)
    assert result.k == k and adjusted_rand_score(truth.labels, result.labels) == 1


@pytest.mark.parametrize("weight", [1, "auto"])
@pytest.mark.parametrize(
    ("shape", "density"), [((200, 150, 40), 0.001), ((60, 50, 40), 0.05), ((30, 30, 60), 0.5), ((40, 30, 20), 0.9)]
)
def test_noise_has_no_pattern(shape, density, weight):
    noise = np.random.default_rng(0).random(shape) < density
    result = cluster(noise, weight=weight)
    assert result.k == 0 and (result.labels == -1).all() and result.error == noise.sum()


@pytest.mark.parametrize("destroyed", [0.7, 0.85])
@pytest.mark.parametrize("k", [7, "auto"])
def test_the_weight_brings_back_faint_blocks(destroyed, k):
    truth = planted((300, 200, 50), 7, additive=0.5, destructive=destroyed, random_state=1)
    result = cluster(truth.X, k, weight="auto")
    assert result.weight > destroyed / (1 - destroyed) and adjusted_rand_score(truth.labels, result.labels) == 1


def test_the_weight_shortens_lastfm(data_dir):
    assert description_length(cluster(datasets.load("lastfm", data_dir), 15, weight="auto")) < 3.5e6


@pytest.mark.parametrize("method", METHODS)
def test_the_curve_holds_every_model_asked_for_and_the_empty_one(method):
    X = planted((40, 30, 24), 3, density=0.1).X
    found = select(X, [4, 2, 3, 3], [2, 1], method=method)
    assert [(point.weight, point.k) for point in found.curve] == [(1, 0), *((w, k) for w in (1, 2) for k in (2, 3, 4))]
    assert found.curve[0].error == X.nnz and found.note == "" and found.best.k == 3
    assert description_length(found.best) == min(point.bits for point in found.curve)
    assert found.to_frame().columns.tolist() == ["k", "weight", "bits", "error"]
    for k, weight, bits, error in found.curve[1:] if method != "search" else ():
        alone = saboteur(X, k, weight=weight, updates=method == "saboteur-itup")
        assert (bits, error) == (description_length(alone), alone.error)
    assert select(X, method=method).best.k == 3


def test_a_given_k_is_kept_even_if_the_empty_model_is_shorter():
    noise = np.random.default_rng(0).random((20, 20, 20)) < 0.1
    assert cluster(noise, 3).k == cluster(noise, 3, weight="auto").k == 3 and select(noise, [0, 3]).best.k == 0


def test_any_mode_and_either_layout_give_one_curve():
    dense = planted((30, 20, 24), 4, density=0.1, destructive=0.6).X.to_dense()
    turned = select(np.moveaxis(dense, 2, 0), weights="auto", mode=0)
    assert turned.best.mode == 0
    for layout in ("bitset", "sparse"):
        assert select(BoolTensor.from_dense(dense).with_layout(layout), weights="auto").curve == turned.curve


@pytest.mark.parametrize("bottom", [1, 2, 11, 40, 99, 100, 101, 333, 500])
def test_a_scan_finds_the_bottom_of_a_steep_valley(bottom):
    lengths = {0: 10**6 * (bottom + 1)}
    cut_short = scan_k(lambda k: lengths.setdefault(k, 10**6 * (abs(k - bottom) + 1)), lengths[0], 500)
    assert not cut_short and min(lengths, key=lengths.get) == bottom and max(lengths) <= 500


def test_more_than_a_hundred_clear_clusters_are_found():
    truth = planted((40, 40, 480), 120, density=0.1)
    with warnings.catch_warnings(action="error"):
        assert cluster(truth.X).k == 120


def test_a_scan_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(selection, "MANY", 4)
    dense = planted((30, 30, 24), 12, density=0.02, additive=15).X
    found = select(dense)
    assert found.cut_short and found.curve[-1].k == 4 and found.note.startswith("Stopped at k = 4")
    with pytest.warns(UserWarning, match="Stopped at k = 4"):
        cluster(dense)


def test_the_note_says_how_far_a_scan_went():
    assert select(planted((30, 30, 4), 4).X).note == "Tried k up to 4, one cluster for each slice."
    found = select(planted((30, 30, 30), 3, density=0.2).X, weights="auto")
    assert not found.cut_short and "stopped paying" in found.note and "saved nothing" in found.note
    assert scan_weights(lambda weight: -weight, 0, 1e-12) == "the last doubling allowed"


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"ks": [2, 6]}, "6"),
        ({"ks": []}, "ks"),
        ({"ks": "many"}, "many"),
        ({"ks": [1.5]}, "1.5"),
        ({"weights": [1, -2]}, "-2"),
        ({"weights": "heavy"}, "heavy"),
        ({"method": "kmeans"}, "kmeans"),
        ({"method": "mixture"}, "call btclust.mixture"),
        ({"method": "cp"}, "call btclust.decompose"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        select(np.ones((3, 4, 5)), **options)


def test_an_overflow_is_refused_before_any_work(monkeypatch):
    side = 150_000  # one slice is full on its diagonal, so a block could have side ** 2 cells
    coords = np.column_stack([np.arange(side), np.arange(side), np.zeros(side, int)])
    X = BoolTensor.from_coords(coords, (side, side, 10**6))
    monkeypatch.setattr(selection, "ModelSearch", None)
    with pytest.raises(ValueError, match="overflow"):
        cluster(X, 1, weight=999_999.999)
    with pytest.raises(ValueError, match="overflow"):
        select(X, [1], [1, 999_999.999], method="saboteur")


def test_a_scan_of_the_weight_stops_below_an_overflow(monkeypatch):
    def check(store, prices):
        if prices.weight > 2:
            raise ValueError("overflow")

    monkeypatch.setattr(Layout, "check_overflow", check)
    found = select(planted((60, 50, 20), 3, destructive=0.8).X, [3], "auto")
    assert found.note == "Tried weights from 1 to 2, the last doubling allowed."


@pytest.mark.parametrize("k", [3, "auto"])
def test_progress_is_shown_within_each_model(monkeypatch, k):
    notes = []
    monkeypatch.setattr(selection, "progress", lambda *_: nullcontext(lambda note: notes.append(note)))
    cluster(planted((40, 30, 24), 3, density=0.1).X, k)
    assert notes.count("k = 3, weight = 1") > 3
