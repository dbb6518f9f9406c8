"""The notebooks run, and everything generated from them is current."""

import ast
import doctest
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest
from build_readme import readme
from notebooks import BIN, NBS, execute, notebooks

import dynchoice as dc

ROOT = NBS.parent
PACKAGE = ROOT / "dynchoice"
SHARED = ["core", "data", "dynamics", "tastes", "demand"]
MAY_IMPORT = {layer: set(SHARED[:k]) for k, layer in enumerate(SHARED)}
FAMILIES = ["fixed_effects", "bounds", "forward", "random_effects", "market"]
MAY_IMPORT |= dict.fromkeys(FAMILIES, frozenset(SHARED))
MAY_IMPORT |= dict.fromkeys(["report", "cli"], frozenset([*SHARED, *FAMILIES, "pricing", "report"]))
MAY_IMPORT["pricing"] = {"core", "demand"}


@pytest.mark.parametrize("notebook", notebooks(), ids=lambda p: p.relative_to(NBS).as_posix())
def test_notebook_runs(notebook):
    ran, output = execute(notebook)
    assert ran, output


def test_export_is_current(tmp_path):
    def sources(root):
        return {
            p.relative_to(root): p.read_text("utf-8") for p in (root / "dynchoice").rglob("*.py")
        }

    for name in ("nbs", "dynchoice"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for module in (tmp_path / "dynchoice").rglob("*.py"):  # nbdev leaves orphans behind
        if module.name != "__init__.py":
            module.unlink()
    subprocess.run([BIN / "nbdev-export"], cwd=tmp_path, check=True)
    assert sources(tmp_path) == sources(ROOT), "run `make export`"


def test_readme_is_current():
    assert (ROOT / "README.md").read_text("utf-8") == readme(), "run `make docs`"


def test_saved_outputs_hold_no_local_paths_or_stray_warnings():
    stray = re.compile(r"/(?:home|root|tmp|work|Users)/|site-packages|<ipython-input|\\r")
    for notebook in notebooks():
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        for output in (o for cell in cells for o in cell.get("outputs", [])):
            text = "".join(output.get("text") or output.get("data", {}).get("text/plain", ""))
            assert not stray.search(text), notebook.name
            assert output.get("name") != "stderr", notebook.name


def test_links_lead_somewhere():
    for page in [*notebooks(), *NBS.glob("*/*.qmd")]:
        for link in re.findall(r"\]\(([\w./-]+\.(?:ipynb|qmd))", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_pages_for_users_import_only_the_public_api():
    for page in (p for p in notebooks() if not p.relative_to(NBS).parts[0][0].isdigit()):
        assert not re.search(r"(from|import) dynchoice\.", page.read_text("utf-8")), page.name


def imports():
    """Each module's imports of our other modules, wherever in the file they stand."""
    paths = [p for p in PACKAGE.rglob("*.py") if not p.name.startswith("_")]
    modules = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in paths}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = resolve_name(relative, name.rpartition(".")[0])
                graph[name] |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return {name: targets & modules.keys() for name, targets in graph.items()}


def test_layers_import_only_downward():
    for module, targets in imports().items():
        layer = module.split(".")[1]
        for target in targets:
            assert target.split(".")[1] in {layer, *MAY_IMPORT[layer]}, f"{module}: {target}"


def test_no_modules_import_each_other_in_a_circle():
    assert "dynchoice.data.views" in imports()["dynchoice.data.panel"]
    TopologicalSorter(imports()).prepare()  # raises, naming the circle


def test_data_objects_know_nothing_of_files():
    for module, targets in imports().items():
        if module.startswith("dynchoice.data.") and ".readers." not in module:
            assert not any(".readers." in target for target in targets), module


def test_a_folder_holds_one_job():
    sizes = Counter(p.parent for p in notebooks() if p.relative_to(NBS).parts[0][0].isdigit())
    assert max(sizes.values()) <= 17, sizes.most_common(1)


def test_type_checkers_see_the_public_names():
    tree = ast.parse(Path(dc.__file__).read_text("utf-8"))
    typed = {
        a.asname
        for n in ast.walk(tree)
        if isinstance(n, ast.ImportFrom) and n.level
        for a in n.names
        if a.asname
    }
    assert typed == set(dc.__all__)
    assert all(getattr(dc, name).__doc__ for name in dc.__all__)


def test_examples_in_docstrings_run():
    paths = [p for p in PACKAGE.rglob("*.py") if ">>> " in p.read_text("utf-8")]
    modules = [import_module(".".join(p.relative_to(ROOT).with_suffix("").parts)) for p in paths]
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert not any(outcome.failed for outcome in outcomes)


def test_import_and_help_load_nothing_heavy():
    code = "import sys, dynchoice.cli; print(*{'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
