"""The package, the README and the links match the notebooks, and the code keeps its own rules."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import nbformat
import pytest

import btclust

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
LAYERS = [
    "former_homes",
    "paper",
    "core",
    "methods",
    "io",
    "datasets",
    "views",
    "distributed",
    "experiments",
    "estimator",
    "cli",
]
METHODS = ["saboteur", "search", "ranks", "selection", "cp"]  # each builds on those before it
NEIGHBOURS = {  # folder: the folders beside it from which it may import
    "core.bitset": [],
    "core.sparse": [],
    "methods.mixture": [],
    **{f"methods.{method}": METHODS[:place] for place, method in enumerate(METHODS)},
}
COURSE = [ROOT / path for path in re.findall(r"- (nbs/(?!internals)[\w/]+\.ipynb)", (ROOT / "_quarto.yml").read_text())]


def exported(root):
    paths = (path for path in (root / "btclust").rglob("*.py") if not path.name.startswith("_"))
    return {path.relative_to(root).as_posix(): path.read_text(encoding="utf-8") for path in paths}


@pytest.fixture(scope="module")
def trees():
    return {name: ast.parse(text) for name, text in exported(ROOT).items()}


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module and each package below `btclust`, by its dotted name."""
    paths = (path for path in (ROOT / "btclust").rglob("*.py") if path.name != "_modidx.py")
    found = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    del found["btclust.__init__"], found["btclust.__main__"]
    return {name.removesuffix(".__init__"): ast.parse(path.read_bytes()) for name, path in found.items()}


def imported_by(tree, modules):
    """The modules that this code imports anywhere, inside its functions too. A public name stands for its home."""
    public = {f"btclust.{name}": f"btclust.{home}" for name, home in btclust._HOMES.items()}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield public.get(name, name if name in modules else node.module)


@pytest.fixture(scope="module")
def imports(modules):
    return {name: set(imported_by(tree, modules)) for name, tree in modules.items()}


@pytest.fixture(scope="module")
def cells():
    return {path: nbformat.read(path, as_version=4).cells for path in NOTEBOOKS}


def test_the_package_is_the_export_of_the_notebooks(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    for name in ("pyproject.toml", "settings.ini"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=tmp_path, check=True)
    assert exported(tmp_path) == exported(ROOT), "run `make export`"


def test_the_readme_is_the_export_of_the_index():
    for name, content in runpy.run_path(ROOT / ".ci" / "readme.py")["readme"](ROOT).items():
        assert (ROOT / name).read_bytes() == content, "run `make export`"


def test_links_lead_somewhere(cells):
    pages = {path: [cell.source for cell in own if cell.cell_type == "markdown"] for path, own in cells.items()}
    pages |= {path: [path.read_text(encoding="utf-8")] for path in ROOT.glob("*.md")}
    links = [(path, to) for path, texts in pages.items() for to in re.findall(r"\]\(([\w./-]+)[#)]", "\n".join(texts))]
    assert [(path.name, to) for path, to in links if not (path.parent / to).exists()] == []
    assert {ROOT / to for path, to in links if path.name == "README.md"} >= set(COURSE[1:])


def test_every_notebook_is_in_the_course_or_listed_as_optional(cells):
    index = ROOT / "nbs" / "internals" / "index.ipynb"
    listing = cells[index][-1].outputs[0].data["text/markdown"]
    optional = [index.parent / to for to in re.findall(r"\]\((.*?)\)", listing)]
    assert sorted([*COURSE, index, *optional]) == NOTEBOOKS


def test_the_course_stays_short(cells):
    assert len(COURSE) <= 36
    code = [(path.name, cell.source) for path in COURSE for cell in cells[path] if cell.cell_type == "code"]
    assert [name for name, source in code if len(source.splitlines()) > 40] == []


def test_the_guide_exports_nothing_and_the_paper_sets_exercises(cells):
    texts = {path: "\n".join(cell.source for cell in cells[path]) for path in COURSE}
    assert [path.name for path, text in texts.items() if path.parent.name == "guide" and "#| export" in text] == []
    papers = {path.name: text for path, text in texts.items() if path.parent.name == "paper"}
    assert papers and [name for name, text in papers.items() if text.count("#| code-summary: Answer") < 2] == []


def test_directives_suit_quarto(cells):
    """Quarto reads them as YAML, and prints a bare word as garbage."""
    lines = [(path.name, line) for path, own in cells.items() for cell in own for line in cell.source.splitlines()]
    assert [(name, line) for name, line in lines if line.startswith("#|") and ": " not in line] == []


def test_the_check_of_the_site_finds_faults(tmp_path):
    faults = runpy.run_path(ROOT / ".ci" / "site" / "build.py")["faults"]
    (tmp_path / "a.html").write_text('<h2 id="top">Top</h2><a href="#top">up</a><a href="https://quarto.org">out</a>')
    assert list(faults(tmp_path)) == []
    (tmp_path / "b.html").write_text('<a href="a.html#end">.</a><img src="c.png"><p>\n::: {.cell}</p>')
    kinds = [fault.split(": ")[1][:8] for fault in faults(tmp_path)]
    assert kinds == ["a stray ", "no such ", "a broken"]


def test_outputs_hold_no_errors_and_no_paths(cells):
    outputs = [(path.name, output) for path, own in cells.items() for cell in own for output in cell.get("outputs", [])]
    texts = [(name, out.get("text") or out.get("data", {}).get("text/plain", "")) for name, out in outputs]
    assert [name for name, output in outputs if output.output_type == "error"] == []
    assert [name for name, text in texts if re.search(r"(?<![\w.])/(tmp|home|root|work|Users)/", text)] == []


def own_imports(imports):
    """Each import within the package, as the paths of its two modules below `btclust`."""
    pairs = ((name, other) for name, others in imports.items() for other in sorted(others))
    return [(name.split(".")[1:], other.split(".")[1:]) for name, other in pairs if other.split(".")[0] == "btclust"]


def test_imports_follow_the_layers(imports):
    def level(path):
        return LAYERS.index(path[0] if path else "experiments")  # the public names reach up to `distributed`

    assert [(user, used) for user, used in own_imports(imports) if level(used) > level(user)] == []


def test_a_folder_imports_only_the_neighbours_that_it_builds_on(imports):
    assert set(NEIGHBOURS) <= {name.removeprefix("btclust.") for name in imports}
    faults = []
    for user, used in own_imports(imports):
        allowed = NEIGHBOURS.get(".".join(user[:2]))
        is_neighbour = ".".join(used[:2]) in NEIGHBOURS and used[0] == user[0] and used[:2] != user[:2]
        if allowed is not None and is_neighbour and used[1] not in allowed:
            faults.append(f"{'.'.join(user)} imports {'.'.join(used)}")
    assert faults == []


def test_no_modules_import_each_other_in_a_circle(imports):
    assert "btclust.core.tensor" in imports["btclust.estimator"]
    TopologicalSorter(imports).prepare()  # its CycleError lists the circle


def test_the_package_needs_no_notebook_tools_and_the_paper_only_numpy(imports):
    libraries = {name: {other.split(".")[0] for other in others} for name, others in imports.items()}
    assert [name for name, used in libraries.items() if used & {"nbdev", "fastcore"}] == []
    in_paper = set().union(*(used for name, used in libraries.items() if name.startswith("btclust.paper")))
    assert in_paper - sys.stdlib_module_names == {"numpy", "btclust"}


def test_no_folder_holds_more_than_a_dozen_modules(trees):
    sizes = Counter(Path(name).parent.as_posix() for name in trees)
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


def test_module_docstrings_are_statements(modules):
    """A module's docstring is the line under its notebook's title."""
    docstrings = {name: (ast.get_docstring(tree) or "").split("\n\n")[0] for name, tree in modules.items()}
    assert [name for name, text in docstrings.items() if "?" in text or not text.endswith(".")] == []


def test_the_internals_mirror_the_package(cells):
    internals = ROOT / "nbs" / "internals"
    misplaced = []
    for path in (path for path in NOTEBOOKS if path.is_relative_to(internals)):
        place = path.relative_to(internals).with_suffix("")
        targets = re.findall(r"^#\| default_exp: (\S+)", "\n".join(cell.source for cell in cells[path]), re.M)
        if targets not in ([], [".".join(place.parts)]) or not (ROOT / "btclust" / place.parent).is_dir():
            misplaced.append(place.as_posix())
    assert misplaced == []


def test_no_kernel_returns_an_array(trees):
    """There, numba would turn Ctrl-C into a SystemError."""
    functions = [node for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    kernels = [f for f in functions if any("kernel" in ast.unparse(d).lower() for d in f.decorator_list)]
    risky = {f.name for f in kernels if re.search("Ints|Words|Bools|array", ast.unparse(f.returns), re.I)}
    assert kernels and not risky


def test_public_names_are_exported_documented_and_shown(trees, cells):
    assignments = (node for tree in trees.values() for node in tree.body if isinstance(node, ast.Assign))
    listed = [name for n in assignments if ast.unparse(n.targets[0]) == "__all__" for name in ast.literal_eval(n.value)]
    assert sorted(listed) == sorted(btclust.__all__ + btclust.paper.__all__)
    code = (cell.source for own in cells.values() for cell in own if cell.cell_type == "code")
    examples = "\n".join(source for source in code if not source.startswith("#|"))
    for name in btclust.__all__:
        assert getattr(btclust, name).__doc__
        assert re.search(rf"\b{name}\b", examples), name


def test_import_is_light(run_python):
    code = """
import sys, btclust
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    btclust.cluster, btclust.saboteur, btclust.BoolTensor
print(len(compiled.buffer), *{"matplotlib", "pandas", "sklearn", "dask", "nbdev", "fastcore"} & set(sys.modules))
"""
    assert run_python(code) == "0\n"
