"""Run the benchmarks and write their pages: `make bench`, or `make bench ONLY=mixed_logit`.

A benchmark is a module bench_<name>.py whose `run()` yields `Race`s and paragraphs. Each runs in a
new process with an empty kernel cache, so its compile time and peak memory are its own. A wrong
answer stops the run. A ratio short of its aim is marked on the page.
"""

import importlib
import os
import re
import sys
import tempfile
from pathlib import Path

from harness import Race, hardware, isolated, table

HERE = Path(__file__).resolve().parent
PAGES = HERE.parent / "nbs" / "benchmarks"
HEAD = ["Job", "Beside", "dynchoice", "Peer", "Ratio", "Aim"]
OVERVIEW = """---
title: "All benchmarks"
description: "Each job beside a peer or a stated baseline, with the same data and answer."
---

`make bench` writes these pages. Each gives its times, memory, method and hardware. Kernels are
compiled before the timing: see [first use](machine.qmd) for that cost, and [growth and large
panels](scale.qmd) for big data.
"""


def measure(name: str) -> tuple[str, list[Race | str]]:
    module = importlib.import_module(f"bench_{name}")
    return module.__doc__, list(module.run())


def row(race: Race) -> list[str]:
    aim = (
        ""
        if race.target is None
        else f"{race.target:g}x{', missed' * bool(race.ratio < race.target)}"
    )
    times = f"{race.seconds:.3g} s", f"{race.peer_seconds:.3g} s"
    return [race.job, race.peer, *times, f"{race.ratio:,.1f}x", aim]


def page(name: str, doc: str, outcomes: list[Race | str], gigabytes: float) -> str:
    title, method = doc.split("\n\n", 1)
    races = [outcome for outcome in outcomes if isinstance(outcome, Race)]
    parts = [
        f'---\ntitle: "{title.rstrip(".")}"\n---',
        method.strip(),
        table(HEAD, map(row, races), left=2) if races else "",
        *dict.fromkeys(race.agreement for race in races),
        *(outcome for outcome in outcomes if isinstance(outcome, str)),
        f"Written by `make bench ONLY={name}` on {hardware()}. Its main process peaked at "
        f"{gigabytes:.1f} GB.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def overview() -> str:
    """The ratios of every page, whenever it was written."""
    rows = []
    for path in sorted(PAGES.glob("[a-z]*.qmd")):
        text = path.read_text("utf-8")
        link = f"[{re.search('title: .(.*).', text)[1]}]({path.name})"
        races = text.partition(table(HEAD, [], left=2))[2].split("\n\n")[0].splitlines()[1:]
        cells = (line[2:-2].split(" | ") for line in races)
        rows += [[link, job, peer, ratio, aim] for job, peer, _, _, ratio, aim in cells]
    return f"{OVERVIEW}\n{table(['Page', 'Job', 'Beside', 'Ratio', 'Aim'], rows, left=3)}\n"


def main() -> None:
    known = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    if unknown := [name for name in sys.argv[1:] if name not in known]:
        sys.exit(f"There is no benchmark {unknown[0]!r}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            (doc, outcomes), gigabytes = isolated(measure, name)
        text = page(name, doc, outcomes, gigabytes)
        (PAGES / f"{name}.qmd").write_text(text, encoding="utf-8")
        (PAGES / "00_overview.qmd").write_text(overview(), encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
