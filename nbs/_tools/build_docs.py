"""Build _docs/ and README.md from the outputs saved in the notebooks, without Quarto.

nbdev's own preprocessing is not used: it hides exported cells, and here they are the text.
"""

import ast
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import yaml
from build_readme import readme
from build_reference import reference
from notebooks import BIN, NBS, notebooks
from smalldocs.layout import KATEX as KATEX_CDN

ROOT = NBS.parent
API = "reference/api.qmd"  # made for the site alone


def stage_katex(destination: Path) -> bool:
    """Copy KaTeX from npm into the site, so that maths needs no network. Say if that worked."""
    prefix = ROOT / "build" / "katex"
    dist = prefix / "node_modules" / "katex" / "dist"
    if not dist.exists() and (npm := shutil.which("npm")):
        flags = ["--silent", "--ignore-scripts", "--no-audit", "--no-package-lock", "--prefix"]
        subprocess.run([npm, "install", *flags, prefix, "katex@0.16.11"], check=False)
    for pattern in ("katex.min.*", "contrib/auto-render.min.js", "fonts/*.woff2"):
        for source in dist.glob(pattern):
            target = destination / source.relative_to(dist)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)
    return dist.exists()


def relink(text: str) -> str:
    """00_errors.ipynb is published as errors.html, so that reordering breaks no link."""
    return re.sub(r"(?<![\w-])\d+_(?=[\w-]+\.(?:ipynb|qmd))", "", text)


def is_plumbing(source: str) -> bool:
    """Whether a code cell is hidden, or only names its module, or only imports for export."""
    if source.startswith(("#| hide", "#| default_exp")):
        return True
    statements = ast.parse(source).body if source.startswith("#| export") else []
    return bool(statements) and all(
        isinstance(s, ast.Import | ast.ImportFrom | ast.If) for s in statements
    )


def as_page(notebook: dict) -> dict:
    """A notebook with its title as front matter, and its exported code in view."""
    heading, *cells = notebook["cells"]
    title, _, description = "".join(heading["source"]).partition(">")
    front = {"title": title.strip("# \n"), "description": " ".join(description.split())}
    shown = [heading | {"cell_type": "raw", "source": f"---\n{yaml.safe_dump(front)}---"}]
    for cell in cells:
        source = "".join(cell["source"])
        if cell["cell_type"] != "code":
            shown.append(cell | {"source": relink(source)})
        elif not is_plumbing(source):
            shown.append(cell | {"source": re.sub(r"(?m)^#\| export\n", "", source)})
    return notebook | {"cells": shown}


def stage_pages(stage: Path) -> None:
    for path in [*notebooks(), *NBS.glob("*/*.qmd")]:
        text, target = path.read_text("utf-8"), stage / relink(path.relative_to(NBS).as_posix())
        target.parent.mkdir(parents=True, exist_ok=True)
        page = relink(text) if path.suffix == ".qmd" else json.dumps(as_page(json.loads(text)))
        target.write_text(page, "utf-8")
    (stage / API).write_text(relink(reference()), "utf-8")
    shutil.copy(NBS / "styles.css", stage)


def expand(entries: list | str) -> list:
    """Sidebar entries with globs spelt out, while the file names still give the order."""
    if isinstance(entries, str):
        pages = [NBS / API] * (entries == "reference/*") + sorted(
            NBS.glob(entries.replace("**", "**/*"))
        )
        return [p.relative_to(NBS).as_posix() for p in pages if p.suffix in (".ipynb", ".qmd")]
    nested = (
        e | {"contents": expand(e["contents"])} if isinstance(e, dict) else e for e in entries
    )
    return [entry for entry in nested if not isinstance(entry, dict) or entry["contents"]]


def stage_config(stage: Path) -> None:
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))
    sidebar = config["website"]["sidebar"]
    sidebar["contents"] = expand(sidebar["contents"])
    (stage / "_quarto.yml").write_text(relink(yaml.safe_dump(config)), "utf-8")


def main() -> None:
    stage = ROOT / "_proc"
    shutil.rmtree(stage, ignore_errors=True)
    stage_pages(stage)
    stage_config(stage)
    local_katex = stage_katex(stage / "katex")
    subprocess.run([BIN / "smalldocs", "render", "--strict", stage], check=True)
    site = stage / "_site"
    if local_katex:
        for page in site.rglob("*.html"):
            local = Path(os.path.relpath(site / "katex", page.parent)).as_posix()
            page.write_text(page.read_text("utf-8").replace(KATEX_CDN, local), "utf-8")
    else:
        print("KaTeX could not be installed with npm, so the pages load it from its CDN.")
    shutil.rmtree(ROOT / "_docs", ignore_errors=True)
    shutil.move(site, ROOT / "_docs")
    (ROOT / "README.md").write_text(readme(), "utf-8")
    print("Wrote _docs/index.html and README.md")


if __name__ == "__main__":
    main()
