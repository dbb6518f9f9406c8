"""Run the benchmarks and write their page: `make bench`, or `make bench ONLY=mixed_logit`.

A benchmark is a module bench_<name>.py whose `run()` yields `Race`s and sentences. Each runs in a
new process with an empty kernel cache, so its compile time and peak memory are its own.
"""

import importlib
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import Race, hardware

HERE = Path(__file__).resolve().parent
PAGES = HERE.parent / "nbs" / "benchmarks"
HEADER = "| Job | Beside | dynchoice | Peer | Ratio | Target |\n|---|---|--:|--:|--:|--:|"


def measure(name: str) -> tuple[str, list[Race | str]]:
    module = importlib.import_module(f"bench_{name}")
    return module.__doc__, list(module.run())


def row(race: Race) -> str:
    target = "" if race.target is None else f"{race.target:g}x"
    times = f"{race.seconds:.3g} s | {race.peer_seconds:.3g} s"
    return f"| {race.job} | {race.peer} | {times} | {race.ratio:,.1f}x | {target} |"


def page(name: str, doc: str, outcomes: list[Race | str]) -> str:
    title, method = doc.split("\n\n", 1)
    races = [outcome for outcome in outcomes if isinstance(outcome, Race)]
    parts = [
        f'---\ntitle: "{title.rstrip(".")}"\n---',
        method.strip(),
        "\n".join([HEADER, *map(row, races)]) if races else "",
        *dict.fromkeys(race.agreement for race in races),
        *(outcome for outcome in outcomes if isinstance(outcome, str)),
        f"Written by `make bench ONLY={name}` on {hardware()}.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def main() -> int:
    names = sys.argv[1:] or sorted(p.stem.removeprefix("bench_") for p in HERE.glob("bench_*.py"))
    missed = []
    for name in names:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                doc, outcomes = pool.submit(measure, name).result()
        text = page(name, doc, outcomes)
        (PAGES / f"{name}.qmd").write_text(text, encoding="utf-8")
        print(text, flush=True)
        missed += [o.job for o in outcomes if isinstance(o, Race) and o.ratio < (o.target or 0)]
    if missed:
        print("Short of the target:", "; ".join(missed))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
