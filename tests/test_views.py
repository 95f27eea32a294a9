"""Every view of every kind of result agrees with a recount, and users' names stay text in all of them."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import btclust
from btclust import BoolTensor, cluster, decompose, mixture, planted, saboteur, select, summary, write_folder
from btclust.core.clustering import clustering_of
from btclust.core.counting import Prices
from btclust.core.sets import Blocks, Sets
from btclust.io.models.archive import read_model
from btclust.methods.mixture.descriptions import descriptions
from btclust.views.comparisons import bars_of, similarities
from btclust.views.folder import FILES, check_folder
from btclust.views.groups import groups_of, result_of
from btclust.views.heatmaps import heatmap_of, outline_of
from btclust.views.tables import as_json, clusters_csv
from btclust.views.tallies import Tallies
from btclust.views.wording import percent

NAMES = ["<script>document.title=1</script>", "=1+1", "$x$", r"$\bad{$", "</svg><b>", "&amp;", "{{7*7}}", 'a,"b";=c']
NAMES += ["Zürich", "Москва", "東京", "007"]
METHODS = ["search", "saboteur", "saboteur-itup", "mixture", "cp"]
MODES = ["<i>row", r"$\bad$", "</title>"]


def awkward():
    cells = np.ones((12, 12, 12), bool)
    cells[6:, :, :6] = cells[:6, :, 6:] = False
    return BoolTensor.from_dense(cells, names=[NAMES] * 3, mode_names=MODES)


def fitted(case):
    """A tensor and a Selection for it."""
    X, noise = planted((50, 70, 24), 4, density=0.15).X, np.random.default_rng(0).random((20, 15, 10)) < 0.05
    padded = np.pad(X.to_dense(), [(0, 0), (0, 0), (0, 5)])
    X, ks, options = {
        "bitset": (X.with_layout("bitset"), [3, 4], {}),
        "sparse": (X.with_layout("sparse"), [4], {"weights": [0.5, 2.5]}),
        "rows": (X, [3], {"mode": 0}),
        "columns": (X, [3], {"mode": 1}),
        "rank 3": (X, [2], {"rank": 3, "weights": [3]}),
        "no pattern": (padded, [5], {}),
        "no members": (np.ones((3, 4, 5)), [3], {"method": "saboteur"}),
        "empty model": (noise, None, {}),
        "no ones": (np.zeros((3, 4, 5)), [2], {}),
        "one cell": (np.ones((1, 1, 1)), [1], {}),
    }[case]
    return X if isinstance(X, BoolTensor) else BoolTensor.from_dense(X), select(X, ks, **options)


@pytest.fixture(
    scope="module",
    params=[
        *("bitset", "sparse", "rows", "columns", "rank 3"),
        *("no pattern", "no members", "empty model", "no ones", "one cell"),
    ],
)
def case(request):
    X, selection = fitted(request.param)
    assert request.param != "rank 3" or len(selection.best.owners) > 2
    return X, selection, np.moveaxis(X.to_dense(), selection.best.mode, 2)


class Page(HTMLParser):
    """The tags of a page, the addresses that it refers to, and its pieces of text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(fit, X, alongside=None):
    return btclust.report(fit, X, alongside=alongside).html


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def all_plots(selection, X):
    figure = Figure()
    axes = figure.subplots(7)
    assert btclust.plot_factors(selection, axes=axes[:2]) == tuple(axes[:2])
    assert btclust.plot_membership(selection, ax=axes[2]) is axes[2]
    assert btclust.plot_mdl(selection, ax=axes[3]) is axes[3]
    if k := result_of(selection).k:
        assert btclust.plot_cluster(selection, X, k - 1, ax=axes[4]) is axes[4]
        assert btclust.plot_bars(selection, X, k - 1, ax=axes[5]) is axes[5]
    assert btclust.plot_dendrogram(selection, ax=axes[6]) is axes[6]
    return figure


def check_bars(result, tallies, group, dense):
    charts, unit = bars_of(result, tallies, group)
    for reason, *shares in charts:
        for found, part in zip(shares, (dense[:, :, group.members], np.delete(dense, group.members, 2)), strict=True):
            for share, indices in zip(found, reason.indices, strict=True):
                named = dict(zip(reason.axes, indices[:, None], strict=True))
                sides = [named[axis] if axis in named else group.blocks[reason.block][axis] for axis in range(2)]
                whole = part.sum() if unit == "records" else part.shape[2]
                assert share == pytest.approx(part[np.ix_(*sides)].sum() / max(whole, 1))


def test_groups_and_pictures_agree_with_the_dense_tensor(case):
    X, selection, dense = case
    result, tallies = selection.best, Tallies(selection.best, X)
    for group in groups_of(result, tallies):
        own, members = result.owners == group.number, dense[:, :, result.labels == group.number]
        centroid = result.A[:, own] @ result.B[:, own].T
        covered, cells = members[centroid].sum(), members[centroid].size
        figures = {"precision": percent(covered / max(cells, 1)), "coverage": percent(covered / max(members.sum(), 1))}
        assert group.figures == (figures if centroid.any() else {})
        check_bars(result, tallies, group, dense)
        mean = members.sum(axis=2) / max(members.shape[2], 1)
        for most in (40, 150):
            picture = heatmap_of(result, tallies, group, most)
            rows, columns = (
                np.split(side.bands.items, side.bands.starts[1:-1]) for side in (picture.rows, picture.columns)
            )
            np.testing.assert_allclose(picture.shares, [[mean[np.ix_(i, j)].mean() for j in columns] for i in rows])
            assert max(picture.shares.shape) <= most
        drawn = centroid[np.ix_(picture.rows.bands.items, picture.columns.bands.items)]
        assert drawn.sum() == centroid.sum() and picture.outline == outline_of(drawn)


def test_the_files_and_the_json_each_rebuild_the_model(case, tmp_path):
    X, selection, dense = case
    result, paths = selection.best, write_folder(selection, X, tmp_path / "new" / "folder", reading={"bin": 7})
    assert [path.name for path in paths] == list(FILES) and sorted(paths[0].parent.iterdir()) == sorted(paths)
    loaded, reading = read_model(paths[0])
    assert (loaded.predict(X) == result.labels).all() and reading == {"bin": 7}

    slices, lines = np.array(table(paths[1])[1:], int), table(paths[2])[1:]
    assert sorted(lines) == sorted(
        result.centroid_frame()[["name", "mode", "cluster", "block"]].map(str).values.tolist()
    )
    model = np.zeros_like(dense)
    for block in {tuple(line[2:]) for line in lines}:
        sides = [[int(name) for name, *rest in lines if rest == [mode, *block]] for mode in result.mode_names[:2]]
        model[np.ix_(*sides, slices[slices[:, 1] == int(block[0]), 0])] = True
    assert (np.sum([dense, dense & ~model, model & ~dense], axis=(1, 2)) == slices[:, 2:].T).all()

    found, from_json = json.loads(as_json(result)), np.zeros_like(dense)
    for one in found["clusters"]:
        for block in one.get("blocks", [one]):
            from_json[np.ix_(*(np.array(side, int) for side in (block["rows"], block["columns"], one["slices"])))] = (
                True
            )
    assert (from_json == model).all() and found["error"] == (model != dense).sum()

    page, filled = Page(paths[3].read_text("utf-8")), np.unique(result.labels[result.labels >= 0])
    assert any(text.startswith(f"{result.error:,}") for text in page.texts)
    assert page.tags.count("section") == len(filled) == summary(selection, X).count("\nGroup ")
    assert ("svg" in page.tags) == (len(filled) > 2)


@pytest.mark.filterwarnings("error")
def test_every_plot_draws_on_the_axes_given(case):
    X, selection, _ = case
    opened, result = plt.get_fignums(), selection.best
    figure = all_plots(selection, X)
    figure.draw_without_rendering()
    assert plt.get_fignums() == opened
    for c, bars in zip(range(result.k), figure.axes[2].collections, strict=True):
        drawn = [t for t in range(len(result.labels)) if any(bar.contains_point((t, c)) for bar in bars.get_paths())]
        assert drawn == np.flatnonzero(result.labels == c).tolist()


@pytest.fixture(scope="module", params=[(2, "bitset"), (0, "sparse"), (1, "sparse")], ids=str)
def padded(request):
    """Planted clusters and two empty slices, with the mode to cluster and the array that has it last."""
    mode, layout = request.param
    dense = np.pad(planted((30, 40, 36), 3, density=0.15).X.to_dense(), [(0, 0), (0, 0), (0, 2)])
    return BoolTensor.from_dense(np.moveaxis(dense, 2, mode)).with_layout(layout), mode, dense


def test_every_view_of_a_mixture_lists_the_most_telling_first(padded, tmp_path):
    X, mode, dense = padded
    result = mixture(X, mode=mode)
    text, found = summary(result, X), json.loads(as_json(result))
    paths = write_folder(result, X, tmp_path)
    slices, lines, page = table(paths[1])[1:], table(paths[2])[1:], paths[3].read_text("utf-8")
    assert result.k == 3 and summary(btclust.load(paths[0])) == text
    for c, one in enumerate(found["clusters"]):
        rows, columns, members = sides = [result.ranked(axis, c) for axis in range(3)]
        for key, side in zip(["rows", "columns", "slices"], sides, strict=True):
            names = list(map(str, side))
            assert one[key] == names
        assert [line[0] for line in slices if line[1] == str(c)] == one["slices"]
        assert [line[0] for line in lines if line[2] == str(c)] == one["rows"] + one["columns"]
        assert one["probabilities"] == pytest.approx(result.probability[members], abs=1e-6)
        coverage = dense[np.ix_(rows, columns, members)].sum() / dense[:, :, members].sum()
        assert one["coverage"] == pytest.approx(coverage) and one["lift"] > 1
        figures = f"stability {percent(descriptions(result)[c].stability)}, coverage {percent(coverage)}"
        assert f"Group {c}: {result.titles[c]} ({len(members)} members, {figures}, lift {one['lift']:.1f})" in text
        assert one["stabilities"] == pytest.approx(result.stability[members], abs=1e-6)
        assert all(f'href="#slice={name}"' in page for name in one["slices"])
    assert any(list(result.ranked(2, c)) != sorted(result.ranked(2, c)) for c in range(3))
    assert found["empty_slices"] == [line[0] for line in slices[-2:]] == ["36", "37"] and "to go by: 2" in text
    assert [point["k"] for point in found["curve"]] == result.ks.tolist() and "3 (chosen)" in page
    all_plots(result, X).draw_without_rendering()


def test_every_view_of_a_decomposition_shows_slices_in_several_blocks_or_none(padded, tmp_path):
    _, mode, _ = padded
    dense = np.zeros((12, 14, 10), bool)
    dense[:7, :8, :5] = dense[4:, 5:, 3:8] = True
    X = BoolTensor.from_dense(np.moveaxis(dense, 2, mode))
    result = decompose(X, mode=mode)
    paths = write_folder(result, X, tmp_path)
    for text in (summary(result, X), paths[3].read_text("utf-8")):
        assert "In several groups: 2; in one: 6; in none: 2" in text and "2 groups of" in text
    assert [line[1] for line in table(paths[1])[1:]] == ["1"] * 3 + ["0 1"] * 2 + ["0"] * 3 + [""] * 2
    found = json.loads(as_json(result))
    assert found["error"] == 0 and [one["slices"] for one in found["clusters"]] == [list("34567"), list("01234")]
    bars = all_plots(result, X).axes[2].collections
    assert [bar.get_extents().intervalx.tolist() for own in bars for bar in own.get_paths()] == [
        [2.5, 7.5],
        [-0.5, 4.5],
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "method"), [*product(["empty model", "one cell"], [mixture, decompose]), ("no ones", decompose)]
)
def test_every_view_serves_a_result_with_nothing_to_show(tmp_path, name, method):
    X = fitted(name)[0]
    result = method(X)
    page = write_folder(result, X, tmp_path)[3].read_text("utf-8")
    assert len(json.loads(as_json(result))["clusters"]) == result.k <= 1
    words = {"empty model": "No groups of slice", "no ones": "has no records"}
    assert all(words.get(name, "1 record") in text for text in (summary(result, X), page))


def test_the_mixture_is_suggested_only_where_most_slices_have_no_pattern():
    dense = np.zeros((30, 30, 40), bool)
    dense[:10, :10, :15] = True
    assert "mixture" not in summary(cluster(dense, 2))  # empty slices have nothing to group them by
    dense[np.arange(25), 20, np.arange(15, 40)] = True
    for method in (cluster, decompose):
        assert re.search("6[02]% of the values of slice have no pattern", summary(method(dense, 2)))
        assert "mixture" not in summary(method(dense[:, :, :25], 2))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("empty model", ["No model beats the empty one", "weight='auto'"]),
        ("no pattern", ["no pattern"]),
        ("no members", ["2 groups with no members"]),
        ("no ones", ["has no records"]),
    ],
)
def test_a_lack_of_groups_is_put_in_words(name, words):
    X, selection = fitted(name)
    for text in (summary(selection, X), " ".join(Page(report(selection, X)).texts)):
        assert all(phrase in text for phrase in words)


def test_the_weight_is_suggested_only_where_it_could_help():
    faint = planted((60, 50, 20), 3, destructive=0.85).X
    assert "weight='auto'" in summary(cluster(faint, 3)) and "over 33% full" in summary(select(faint, [3], [2]))
    assert "weight='auto'" not in summary(select(faint, [3], "auto")) + summary(fitted("bitset")[1])


def test_a_model_worse_than_the_empty_one_says_so():
    X = BoolTensor.from_dense(np.eye(9).reshape(3, 3, 9))
    assert "does not beat the empty one" in summary(saboteur(X, 1))


def test_views_of_new_data_whose_names_differ(tmp_path):
    X = awkward()
    new = X.take([7, 0, 1, 2, 3], 0).take([11, 4, 5, 6, 7, 8, 9, 10], 1).take([0, 1])
    result = cluster(X, 2).apply(new)
    group, tallies = max(groups_of(result), key=lambda one: len(one.members)), Tallies(result, new)
    assert heatmap_of(result, tallies, group).shares[:6].sum() * 2 == result.covered.sum() == 64
    assert len(table(write_folder(result, new, tmp_path)[1])) == 3


@pytest.mark.parametrize("method", [cluster, mixture, decompose])
def test_the_page_of_new_data_has_its_names_and_counts(method):
    X = survey()
    table = X.to_frame().query("question not in ['q0', 'q3'] and person < 'p3'").replace({"q5": "a new question"})
    new = BoolTensor.from_frame(table)
    result = method(X, 3).apply(new)
    data = json.loads(re.search('type="application/json">(.*?)</script>', report(result, new))[1])
    assert [axis["names"] for axis in data["axes"]] == [list(names) for names in new.names]
    assert sum(group["ones"] for group in data["groups"]) == result.ones @ result.C.sum(axis=1)
    assert "stability" not in summary(result, new)


@pytest.mark.parametrize(
    ("doubt", "warning"),
    [({"unstable": True}, "unstable"), ({"leftovers": True}, "leftovers"), ({"reason": "none"}, "no clear reason")],
)
def test_every_doubt_about_a_group_reaches_the_summary_the_page_and_the_json(monkeypatch, doubt, warning):
    X = awkward()
    result = mixture(X, 2)
    first, second = descriptions(result)
    monkeypatch.setattr("btclust.views.groups.descriptions", lambda _: [first, second._replace(**doubt)])
    assert re.findall(r"\nGroup (\d).*\[(.*)\]\n", summary(result)) == [("1", warning)]
    assert report(result, X).count(f"<b>{warning.capitalize()}.</b>") == 1
    assert [one["warnings"] for one in json.loads(as_json(result))["clusters"]] == [[], [warning]]


@pytest.mark.parametrize("method", [cluster, mixture, decompose])
def test_names_stay_text_in_the_report_and_in_jupyter(method):
    X = awkward()
    X.source, result = ("<b>file.csv",), method(X, 2)
    page = Page(report(result, X, {"<u>kind": dict.fromkeys(NAMES, "<s>")}))
    assert {*NAMES, MODES[0], MODES[2], "<b>file.csv", "<u>kind", "<s> 100%"} <= set(page.texts)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert page.tags.count("script") == 2 and not {"i", "u", "s"} & set(page.tags)
    assert Page(btclust.report(result, X)._repr_html_()).tags == ["iframe"]
    for shown in (Page(X._repr_html_()), Page(result._repr_html_())):
        assert not {"script", "i", "u", "s"} & set(shown.tags) and NAMES[0] in " ".join(shown.texts)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text_in_the_plots():
    figure = all_plots(select(awkward(), [1, 2]), awkward())
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    texts = Page(svg.getvalue()).texts
    assert texts.count("$x$") == texts.count(r"$\bad{$") == 5 and texts.count(MODES[1]) == 2


def test_control_characters_are_spelt_out(tmp_path):
    names = ["\x1b[2J", "a\nb", "\u202eabc", "\udce9", "a\rb"]
    X = BoolTensor.from_dense(np.ones((5, 5, 5)), names=[names] * 3, mode_names=names[:3])
    paths = write_folder(result := cluster(X, 1), X, tmp_path)
    markup, data = paths[3].read_text("utf-8").split("<script")[:2]
    assert json.loads(data[data.index("{") : data.rindex("}") + 1])["axes"][2]["names"][3] == r"\udce9"
    for text in (summary(result, X), markup, repr(X), X._repr_html_(), result._repr_html_()):
        assert not re.search("[\x1b\u202e\udce9\r]|a\nb", text) and r"\x1b[2J" in text
    assert [line[0] for line in table(paths[1])[1:]] == [*names[:3], r"\udce9", "a\rb"]


def test_no_cell_of_a_table_is_a_formula(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1", "'=1+1"]
    names = [*formulas, "-5", "007", "東京", "a;=1+1;"]
    X = BoolTensor.from_dense(np.ones((12, 12, 12)), names=[names] * 3, mode_names=["=r", "c;=1;", "=s"])
    for path in write_folder(cluster(X, 1), X, tmp_path)[1:3]:
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        assert [line[0] for line in table(path)[1:13]] == ["'" + name for name in formulas] + names[8:]
        for delimiter in ",;":
            lines = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter)
            assert not any(cell.startswith("=") for line in lines for cell in line)


def test_a_mode_called_cluster_keeps_its_own_column():
    X = BoolTensor.from_dense(np.ones((2, 2, 2)), mode_names=["a", "b", "cluster"])
    assert clusters_csv(cluster(X, 1)).startswith('"name","cluster",')


def test_a_failed_run_leaves_the_earlier_results_whole(tmp_path):
    X = awkward()
    earlier = {path: path.read_bytes() for path in write_folder(cluster(X, 1), X, tmp_path)}
    with pytest.raises(AttributeError):
        write_folder(cluster(X, 2), X, tmp_path, alongside={"fails in the last file": None})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier
    (tmp_path / "report.html").unlink()
    (tmp_path / "report.html").mkdir()
    with pytest.raises(ValueError, match=r"report\.html"):
        write_folder(cluster(X, 2), X, tmp_path)
    assert all(path.read_bytes() == earlier[path] for path in tmp_path.iterdir() if path.is_file())


def test_an_unusable_folder_is_refused_beforehand(tmp_path):
    check_folder(tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())
    (tmp_path / "a").touch()
    (tmp_path / "dangling").symlink_to(tmp_path / "nowhere")
    for folder in (tmp_path / "a", tmp_path / "a" / "b", tmp_path / "dangling", ""):
        with pytest.raises(ValueError, match=r"is not a folder|is empty"):
            check_folder(folder)


@pytest.mark.parametrize("content", [b"", b"user,item,day\nAnn,tea,mon\n", b"<!DOCTYPE html>\n<p>Mine", b"\xff\0"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_no_earlier_result_is_never_replaced(tmp_path, name, content):
    X = awkward()
    (tmp_path / name).write_bytes(content)
    for folder in (tmp_path, tmp_path / "new" / ".."):
        with pytest.raises(ValueError, match=f"{name}, which is not an earlier result"):
            write_folder(cluster(X, 2), X, folder)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: content}


def test_files_that_only_resemble_results_are_kept(tmp_path):
    X = awkward()
    result = cluster(X, 2)
    (tmp_path / "thesis.html").write_text("<p>Mine")
    changes = {
        "model.npz": lambda path: np.savez(path, A=result.A, header=np.arange(3)),
        "clusters.csv": lambda path: result.to_frame().to_csv(path),
        "centroids.csv": lambda path: path.write_bytes(path.read_bytes().replace(b"\n", b',"my note"\n')),
        "report.html": lambda path: (path.unlink(), path.symlink_to(tmp_path / "thesis.html")),
    }
    for number, (name, change) in enumerate(changes.items()):
        write_folder(result, X, folder := tmp_path / str(number))
        change(folder / name)
        with pytest.raises(ValueError, match=f"{name}, which is not an earlier result"):
            check_folder(folder)


@pytest.mark.parametrize(
    "earlier",
    ["folder_version_1", *(f"folders_version_2/{method}" for method in METHODS)],
)
def test_a_folder_of_any_release_and_any_method_is_an_earlier_result(tmp_path, earlier):
    folder = shutil.copytree(Path(__file__).parent / earlier, tmp_path / "results")
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    (folder / "notes.txt").write_text("mine")
    X = BoolTensor.from_dense(awkward().to_dense(), mode_names=["a", "b", '="c,\nd"'])
    for method in (mixture, decompose, cluster, mixture):
        model = write_folder(result := method(X, 2), X, folder)[0]
        assert type(btclust.load(model)) is type(result)
    assert (folder / "notes.txt").read_text() == "mine"


def test_one_result_gives_the_same_files_in_either_layout(tmp_path):
    X, selection = fitted("bitset")
    first, second = (write_folder(selection, X.with_layout(name), tmp_path / name) for name in ("bitset", "sparse"))
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]


@pytest.mark.parametrize(("k", "limit"), [(10, 600_000), (1200, 2_000_000)])
def test_the_report_stays_small_at_10_000_slices(k, limit):
    truth = planted((30, 20, 10_000), k)
    result = clustering_of(truth.X, Blocks(Sets.from_masks(truth.A.T), Sets.from_masks(truth.B.T)), Prices.of(1))
    html = report(result, truth.X)
    assert len(html.encode()) < limit and html.count("<section") == min(k, 100)
    assert ("the first 100 are" in html) == (k > 100)


def test_a_huge_sparse_tensor_is_drawn_without_a_dense_slice(tmp_path):
    X = planted((200_000, 100_000, 6), 2, density=1e-6).X
    selection = select(X, [2])
    write_folder(selection, X, tmp_path)  # whatever has to be compiled or imported is not counted
    tracemalloc.start()
    try:
        figure = all_plots(selection, X)
        write_folder(selection, X, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert figure.axes[4].images[0].get_array().max() > 0.8


def test_unused_rows_take_no_room(tmp_path):
    ones = planted((100, 60, 30), 3).X.coords()
    X = BoolTensor.from_coords(ones * [100_000, 1, 1], (10_000_000, 60, 30))
    result = cluster(X, 3)
    write_folder(result, X, tmp_path)
    tracemalloc.start()
    try:
        summary(result, X)
        as_json(result)
        write_folder(result, X, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < X.shape[0]  # under a byte a row
    finally:
        tracemalloc.stop()
    assert len(table(tmp_path / "centroids.csv")) == 1 + result.A.sum() + result.B.sum()


def test_last_fm_plots(data_dir, tmp_path):
    X = btclust.read(data_dir / "lastfm" / "user_taggedartists.dat", ["userID", "artistID", "tagID"])
    selection = select(X, [15])
    all_plots(selection, X).draw_without_rendering()
    paths = write_folder(selection, X, tmp_path)
    assert len(table(paths[1])) == 1 + 9749 and paths[3].stat().st_size < 1_500_000


def test_the_last_fm_page_is_under_3_mb_and_its_summary_fits_a_screen(data_dir):
    names = {"artistID": data_dir / "lastfm" / "artists.dat", "tagID": data_dir / "lastfm" / "tags.dat"}
    X = btclust.read(data_dir / "lastfm" / "user_taggedartists.dat", ["userID", "artistID", "tagID"], names=names)
    result = mixture(X, 17, n_init=1)
    assert len(report(result, X).encode()) < 3_000_000 and len(summary(result, X).splitlines()) < 55


def survey():
    """Three kinds of people, whose answers differ from question to question, but are as often yes as no."""
    kinds = np.array([[0, 0, 0, 1, 1, 1], [0, 1, 1, 0, 0, 1], [1, 0, 1, 0, 1, 0]]).repeat(20, axis=0)
    answers = kinds ^ (np.random.default_rng(0).random(kinds.shape) < 0.03)
    names = [[f"q{i}" for i in range(6)], ["no", "yes"], [f"p{t}" for t in range(60)]]
    dense = np.stack([answers.T == 0, answers.T == 1], axis=1)
    return BoolTensor.from_dense(dense, names=names, mode_names=["question", "answer", "person"])


def test_telling_cells_are_shown_where_they_are_the_better_reason():
    X = survey()
    result = mixture(X, 3)
    text = summary(result, X)
    by_cells = [group for group in groups_of(result) if group.reasons[0].axes == (0, 1)]
    assert by_cells and text.count("(question, answer)") == len(by_cells)
    for group in by_cells:
        question, answer = result.telling_cells(group.number).iloc[0, :2]
        assert f"({question}, {answer})" in text
        check_bars(result, Tallies(result, X), group, X.to_dense())
    assert "share of members" in report(result, X)


def test_similarity_is_the_mean_of_three_coefficients():
    dense = survey().to_dense()
    result = mixture(dense, 3)
    counts = dense.astype(int) @ result.C
    roots = [np.sqrt(level / level.sum(axis=0)) for level in (counts.sum(1), counts.sum(0), counts.reshape(-1, 3))]
    assert np.allclose(similarities(result, groups_of(result)), np.mean([root.T @ root for root in roots], axis=0))


@pytest.mark.parametrize("method", [cluster, mixture, decompose])
@pytest.mark.parametrize("months", [["all year"], ["Apr", "Feb", "Jan", "Mar"]])
def test_a_mode_that_tells_nothing_is_left_out(method, months):
    dense = np.zeros((8, len(months), 20), bool)
    dense[:4, :, :10] = dense[4:, :, 10:] = True
    names = [list("abcdefgh"), months, list(range(20))]
    X = BoolTensor.from_dense(dense, names=names, mode_names=["item", "month", "user"])
    result = method(X, 2)
    text, page = summary(result, X), report(result, X).split("<script")[0]
    assert text.count("\n    item") == 2 and "\n    month" not in text and "#column=" not in page
    assert ("month" in text + page) == (len(months) > 1)
    assert not re.search(r"\b(slices?|modes?|ones|tensor)\b", text + " ".join(Page(page.split("</style>")[1]).texts))


@pytest.mark.parametrize("method", [cluster, mixture])
def test_months_stand_in_their_order(method):
    months = ["Apr", "Aug", "Feb", "Jan", "Jul", "Jun", "Mar", "Sep"]
    dense = np.zeros((3, 8, 20), bool)
    dense[:, [0, 2, 3, 6], :10] = dense[:, [1, 4, 5, 7], 10:] = True
    X = BoolTensor.from_dense(dense, names=[list("abc"), months, list(range(20))])
    result = method(X, 2)
    assert "Jan to Apr" in summary(result, X) and "Jun to Sep" in summary(result, X)
    assert "JanFebMarApr" in "".join(re.findall(r"#column=(\w+)", report(result, X)))


def test_a_stability_that_was_not_measured_is_not_shown(tmp_path):
    X = survey()
    for result in (mixture(X, 3, n_init=1), measured := mixture(X, 3)):
        header, first, *_ = table(write_folder(result, X, tmp_path)[1])
        said = [
            "stability" in summary(result, X),
            "Stability" in report(result, X).split("What the words mean")[0],
            first[header.index("stability")] != "",
            json.loads(as_json(result))["clusters"][0]["stabilities"][0] is not None,
        ]
        assert said == [result is measured] * 4


def test_bad_arguments_are_named():
    X, selection = fitted("bitset")
    for call, cause in [
        (lambda: btclust.plot_cluster(selection, X, 4), "from 0 to 3, got 4"),
        (lambda: btclust.plot_cluster(selection, X.take([0, 1])), "not the tensor of this result"),
        (lambda: btclust.plot_cluster(*fitted("empty model")[::-1]), "empty model"),
        (lambda: btclust.plot_cluster(X, selection), "got BoolTensor"),
        (lambda: btclust.plot_factors(selection, axes=Figure().subplots()), "two Axes"),
        (lambda: btclust.plot_mdl(selection.best), "got Clustering"),
        (lambda: btclust.plot_mdl(mixture(X, 2)), "was given its k"),
        (lambda: btclust.plot_mdl(decompose(X, 2)), "was given its k"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()


@pytest.mark.parametrize("layout", ["bitset", "sparse"])
@pytest.mark.parametrize("method", ["cluster", "mixture"])
def test_a_summary_needs_no_kernel_that_its_fit_did_not(run_python, method, layout):
    code = f"""
import gc, btclust, numba, numpy as np

def kernels():
    dispatchers = (one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher)
    return {{(one.__name__, signature) for one in dispatchers for signature in one.signatures}}

dense = np.random.default_rng(0).random((30, 40, 20)) < 0.05
dense[:10, :10, :10] = dense[10:, 20:, 10:] = True
X = btclust.BoolTensor.from_coords(np.argwhere(dense)).with_layout({layout!r})
result = btclust.{method}(X, 2)
before = kernels()
btclust.summary(result, X)
print(len(before) > 0, kernels() - before)
"""
    assert run_python(code) == "True set()\n"


def test_text_and_tables_load_no_matplotlib():
    code = "import sys, btclust.views.folder, btclust.views.summary; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("method", [cluster, mixture, decompose])
def test_a_tensor_on_dask_gives_the_same_files(method, tmp_path):
    array = pytest.importorskip("dask.array")
    dense = planted((20, 15, 40), 3, density=0.15).X.to_dense()
    result = method(dense, 3)
    tensors = {"dask": btclust.from_dask(array.from_array(dense), partitions=3), "memory": dense}
    first, second = (write_folder(result, X, tmp_path / name) for name, X in tensors.items())
    assert [path.read_bytes() for path in first[1:]] == [path.read_bytes() for path in second[1:]]
