"""Render the site with Quarto, and fail on a warning, a broken link or a stray directive. It needs no package."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).parents[2]
# Quarto fetches these from the web for any HTML output, in case it is a widget. Ours are plain tables.
WIDGET_SCRIPTS = re.compile(r"<script[^>]*(?:/npm/(?:jquery|requirejs)@|>define\('jquery').*?</script>")
NO_QUARTO = """The site is built with Quarto, which is not on the PATH.
Get it from https://quarto.org/docs/get-started, or:

    micromamba create -y -p .quarto-env -c conda-forge quarto
    micromamba run -p ./.quarto-env make docs"""


class Page(HTMLParser):
    """The anchors, links and visible text of one page."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.links: list[str] = []
        self.text: list[str] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.anchors.update(value for name, value in attrs if name == "id" and value)
        self.links += [value for name, value in attrs if name in ("href", "src") and value]

    def handle_data(self, data: str) -> None:
        self.text.append(data)


def faults(site: Path) -> Iterator[str]:
    """What is wrong with the pages in this folder. Links to the web are not followed."""
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html")}
    for path, page in pages.items():
        name = path.relative_to(site.resolve())
        for stray in re.findall(r"^(?::::|#\| ).*", "".join(page.text), re.MULTILINE):
            yield f"{name}: a stray directive, {stray}"
        for link in map(urlsplit, page.links):
            if link.scheme or link.netloc:
                continue
            base = site if link.path.startswith("/") else path.parent
            target = (base / unquote(link.path).lstrip("/")).resolve() if link.path else path
            if not target.exists() or target.suffix == ".ipynb":
                yield f"{name}: a broken link to {link.geturl()}"
            elif link.fragment and target in pages and unquote(link.fragment) not in pages[target].anchors:
                yield f"{name}: no such heading, {link.geturl()}"


def render(site: Path) -> list[str]:
    """Run Quarto, and return its warnings."""
    shutil.rmtree(site, ignore_errors=True)
    run = subprocess.run(["quarto", "render"], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if run.returncode:
        sys.exit(run.stdout)
    for page in site.rglob("*.html"):
        page.write_text(WIDGET_SCRIPTS.sub("", page.read_text(encoding="utf-8")), encoding="utf-8")
    # Quarto would send the site's root to a chapter of its own choice.
    (site / "index.html").write_text('<!doctype html><meta http-equiv="refresh" content="0; url=nbs/index.html">')
    return [line for line in run.stdout.splitlines() if re.search(r"\bWARN(ING)?\b|\(W\)", line)]


if __name__ == "__main__":
    if not shutil.which("quarto"):
        sys.exit(NO_QUARTO)
    if found := [*render(ROOT / "_site"), *faults(ROOT / "_site")]:
        sys.exit("\n".join(found))
    print("The site is in _site/index.html")
