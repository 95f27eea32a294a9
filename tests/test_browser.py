"""The report in real Chromium, with hostile names. Every test also fails on a console error or a network request."""

import csv
import shutil
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

import btclust
from btclust.cli import main
from btclust.views.report import catalogue
from btclust.views.tables import inert
from btclust.views.wording import percent

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")

HOSTILE = ["</script><script>alert(1)</script>", "<!--<script>", '"><img src=x onerror=alert(1)>', "=1+1", "'@home"]
HOSTILE += ['a,"b";=c', "c++ & 100%", "#slice=%41", "__proto__", "{{7*7}}", "Zürich", "東京", "007", "long" * 40]
USERS = [*HOSTILE, *(f"user {number}" for number in range(60 - len(HOSTILE)))]
ITEMS = [f"{name} item" for name in USERS[:18]]
MONTHS = ["Apr", "Feb", "Jan", "Jun", "Mar", "May"]
MODES = ["<i>item", "month", "</title>user"]


@pytest.fixture(scope="module")
def X():
    """Three groups of users, each with its items and four months, and some noise."""
    rng = np.random.default_rng(0)
    dense = rng.random((18, 6, 60)) < 0.04
    for c in range(3):
        dense[6 * c : 6 * c + 6, c : c + 4, c::3] |= rng.random((6, 4, 20)) < 0.85
    return btclust.BoolTensor.from_dense(dense, names=[ITEMS, MONTHS, USERS], mode_names=MODES)


@pytest.fixture(scope="module")
def result(X):
    return btclust.mixture(X, 3)


@pytest.fixture(scope="module")
def html(result, X):
    return btclust.report(result, X, alongside={"<u>kind": dict.fromkeys(USERS, "<s>")}, about="<b>Orders").html


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, tmp_path):
    """Open some HTML as a file, in a browser that is offline."""
    path, faults = tmp_path / "page.html", []

    def open_page(html, address="", **options):
        path.write_text(html, encoding="utf-8")
        page = browser.new_page(offline=True, **options)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(path.as_uri()) or faults.append(request.url))
        page.goto(path.as_uri() + address)
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert faults == []


def look_up(page, text):
    page.locator("#search").fill(text)
    page.locator("#search").press("Enter")


def downloaded(page, path, frame=None):
    with page.expect_download() as download:
        (frame or page).locator("#download").click()
    download.value.save_as(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_search_and_links_find_every_name_and_say_why(visit, html, result, X):
    page = visit(html, f"#slice={quote(HOSTILE[0], safe='')}")
    expect(page.locator("#panel-name")).to_have_text(HOSTILE[0])
    for index, name in reversed(list(enumerate(HOSTILE))):
        look_up(page, name)
        expect(page.locator("#panel-name")).to_have_text(name)
        assert page.locator("#panel .number").first.inner_text() == str(result.labels[index])
    panel = page.locator("#panel").inner_text()
    assert all(word in panel for word in ("How sure", "Why", "Runner-up", percent(result.stability[0])))
    item, month = page.locator("#panel .bars .name").all_inner_texts()[:2]
    assert X.to_dense()[ITEMS.index(item), MONTHS.index(month), 0]

    page.locator("#panel .bars .name").first.click()
    expect(page.locator("#panel-name")).to_have_text(item)
    expect(page.locator("#panel")).to_contain_text(f"with {X.to_dense()[ITEMS.index(item)].sum()} records")
    page.go_back()
    expect(page.locator("#panel-name")).to_have_text(HOSTILE[0])
    for query, name in [("zurich", "Zürich"), ("JUN", "Jun")]:
        look_up(page, query)
        expect(page.locator("#panel-name")).to_have_text(name)
    for address, text in [("#slice=c++ & 100%25", "Runner-up"), ("#slice=100%", "No </title>user of this name")]:
        page.evaluate("address => { location.hash = address }", address)
        expect(page.locator("#panel")).to_contain_text(text)
    assert page.locator("img, i, u, s").count() == 0 and page.title() == "3 groups of </title>user"


def test_renamed_groups_download_as_a_file_that_known_reads(visit, html, result, X, tmp_path):
    page, titles = visit(html), ['=HYPERLINK("x")', "</script><b>, too", "Zoë's"]
    for c, title in enumerate(titles):
        page.get_by_label(f"Rename group {c}").press("Enter")
        page.keyboard.insert_text(title)
        page.keyboard.press("Enter")
        assert set(page.locator(f'[data-title="{c}"]').all_text_contents()) == {title}
    page.get_by_label("Rename group 0").click()
    page.keyboard.insert_text("a slip")
    page.keyboard.press("Escape")

    wanted = {name: titles[c] for name, c in zip(USERS, result.labels, strict=True)}
    lines = downloaded(page, tmp_path / "groups.csv")
    assert lines == [[MODES[2], "group"], *([inert(name), inert(title)] for name, title in wanted.items())]
    X.to_frame().to_csv(tmp_path / "orders.csv", index=False)
    known = ["--method", "mixture", "--known", str(tmp_path / "groups.csv"), "--out", str(tmp_path / "again")]
    assert not main(["fit", str(tmp_path / "orders.csv"), *known])
    again = btclust.load(tmp_path / "again" / "model.npz")
    assert {name: again.titles[c] for name, c in zip(again.names[2], again.labels, strict=True)} == wanted


def test_the_keyboard_searches_sorts_and_cuts_the_tree(visit, html, result):
    page = visit(html)
    page.keyboard.press("/")
    page.keyboard.type("user 1")
    second = page.locator("#matches bdi").nth(1).inner_text()
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#panel-name")).to_have_text(second)
    page.keyboard.press("Escape")
    expect(page.locator("#panel")).to_be_hidden()
    expect(page.locator("#search")).to_be_focused()

    page.locator("#cut").press("ArrowLeft")
    expect(page.locator(".tree li.joined")).to_have_count(2)
    members = page.locator('[data-group="0"] .members')
    members.locator("summary").press("Enter")
    for button in ("Show more", "Records"):
        members.get_by_role("button", name=button).press("Enter")
    ones = members.locator("td:nth-child(2)").all_inner_texts()
    assert list(map(int, ones)) == sorted(result.ones[result.labels == 0], reverse=True)


@pytest.mark.parametrize("method", [btclust.cluster, btclust.decompose])
def test_a_result_that_counts_cells_shows_its_sums(visit, X, method, tmp_path):
    result = method(X, 3)
    page = visit(btclust.report(result, X).html, "#slice=007")
    t = USERS.index("007")
    (c,) = np.flatnonzero(result.C[t])
    numbers = list(map(int, page.locator("#panel .number").all_inner_texts()))
    assert numbers[0] == c != numbers[1]
    for number in numbers:
        inside = X.to_dense()[:, :, t][np.ix_(result.A[:, number], result.B[:, number])]
        expect(page.locator("#panel")).to_contain_text(f"{inside.sum()} of the {inside.size} combinations")
    assert pd.Series([line[1] for line in downloaded(page, tmp_path / "groups.csv")[1:]]).nunique() == 3


def test_the_groups_show_without_scripts_on_a_phone_and_in_print(visit, html):
    for has_script in (False, True):
        page = visit(html, java_script_enabled=has_script, viewport={"width": 360, "height": 700})
        assert page.locator("section .bars:visible").count() >= 3 and page.locator(".tree").is_visible()
        assert page.locator("#search").is_visible() == has_script
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.emulate_media(media="print")
    assert page.locator("nav").is_hidden() and page.locator("section:visible").count() == 3


def test_the_script_works_in_a_notebook_frame(visit, result, X, tmp_path):
    page = visit(f"<!DOCTYPE html><meta charset=utf-8><h1>Notebook</h1>{btclust.report(result, X)._repr_html_()}")
    frame = page.frame_locator("iframe")
    look_up(frame, HOSTILE[0])
    expect(frame.locator("#panel-name")).to_have_text(HOSTILE[0])
    frame.locator("#panel .verdict a").click()
    expect(frame.locator(f'[data-group="{result.labels[0]}"]')).to_be_in_viewport()
    assert len(downloaded(page, tmp_path / "groups.csv", frame)) == 1 + len(USERS)


def test_beyond_its_limit_the_page_says_what_it_left_out(visit, result, X, monkeypatch):
    monkeypatch.setattr(catalogue, "MOST_NAMES", 10)
    monkeypatch.setattr(catalogue, "_ONES_EXPLAINED", 80)
    page = visit(btclust.report(result, X).html)
    expect(page.locator(".left-out").first).to_contain_text("leaves out 50")
    page.locator("#search").fill("nobody")
    expect(page.locator("#tally")).to_contain_text("clusters.csv has them all")
    look_up(page, HOSTILE[0])
    expect(page.locator("#panel")).to_contain_text("a sample of 8 of its records")
    item, month = page.locator("#panel .bars .name").all_inner_texts()[:2]
    assert X.to_dense()[ITEMS.index(item), MONTHS.index(month), 0]


def test_a_result_with_nothing_to_show_can_still_be_searched(visit):
    noise = np.random.default_rng(0).random((20, 15, 10)) < 0.05
    noise[:, :, 3] = False
    for result in (btclust.cluster(noise), btclust.mixture(noise), btclust.decompose(noise)):
        page = visit(btclust.report(result, noise).html, "#slice=3")
        expect(page.locator("h1")).to_have_text("No groups of slice")
        expect(page.locator("#panel")).to_contain_text("In no group")
