"""The notebooks run, and everything generated from them is current."""

import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from build_readme import readme
from notebooks import BIN, NBS, execute, notebooks

import dynchoice as dc

ROOT = NBS.parent
PACKAGE = ROOT / "dynchoice"
LOWER = {"core", "data", "dynamics"}
MAY_IMPORT = {"core": set(), "data": {"core"}, "dynamics": LOWER, "market": {"core", "data"}}
MAY_IMPORT |= dict.fromkeys(["fixed_effects", "bounds", "forward", "random_effects"], LOWER)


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
    for page in (p for p in notebooks() if not p.parent.name[0].isdigit()):
        assert not re.search(r"(from|import) dynchoice\.", page.read_text("utf-8")), page.name


def test_layers_import_only_downward():
    for module in PACKAGE.glob("*/*.py"):
        layer = module.parent.name
        for node in ast.walk(ast.parse(module.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and layer in MAY_IMPORT:
                if [alias.name for alias in node.names] == ["__version__"]:
                    continue
                parts = (node.module or "").split(".")
                target = (
                    parts[0] if node.level == 2 else parts[-2] if parts[0] == "dynchoice" else layer
                )
                assert target in {layer, *MAY_IMPORT[layer]}, f"{module} imports {node.module}"


def test_type_checkers_see_the_public_names():
    tree = ast.parse(Path(dc.__file__).read_text("utf-8"))
    typed = {
        a.asname
        for n in ast.walk(tree)
        if isinstance(n, ast.ImportFrom) and n.level
        for a in n.names
    }
    assert typed == set(dc.__all__)
    assert all(getattr(dc, name).__doc__ for name in dc.__all__)


def test_import_and_help_load_nothing_heavy():
    code = "import sys, dynchoice.cli; print(*{'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
