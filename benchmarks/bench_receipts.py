"""One category out of many receipts.

All data are simulated. Each CSV file holds five million lines: 10,000 households with 50 baskets
of 10 lines, in 100 stores over a year. The category has 60 of the 6,000 items, and 1% of the lines.
`read_receipts` runs from the files to a panel with every trip, built prices and its account. Each
size has a new process, whose peak memory is shown. Time is processor time, summed over threads.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import isolated, require, table
from pyarrow import csv

import dynchoice as dc

ITEMS, IN_CATEGORY, HOUSEHOLDS, BASKETS, LINES = 6000, 60, 10_000, 50, 10
FILES = (1, 10)


def write_file(path: Path, number: int) -> int:
    """Write one file, and count its baskets with a line of the category."""
    rng = np.random.default_rng(number)
    basket = np.arange(HOUSEHOLDS * BASKETS).repeat(LINES) + number * HOUSEHOLDS * BASKETS
    household = basket // BASKETS
    week, item = basket % BASKETS, rng.integers(ITEMS, size=len(basket))
    units = rng.integers(1, 3, size=len(basket))
    price = (2 + item % 3) * np.where((week + item // 3) % 5 == 0, 0.75, 1)
    columns = {
        "household": household,
        "date": np.datetime64("2024-01-01") + 7 * week + household % 7,
        "store": household % 100 + 100 * number,
        "basket": basket,
        "upc": item + 10**10,
        "units": units,
        "dollars": units * price,
    }
    csv.write_csv(pa.table(columns), path)
    return len(np.unique(basket[item < IN_CATEGORY]))


def read(paths: list[Path]) -> tuple[float, int, int]:
    item = np.arange(ITEMS)
    products = pd.DataFrame({"upc": item + 10**10, "brand": item % 4, "type": item // IN_CATEGORY})
    start = time.process_time()
    panel = dc.read_receipts(paths, products, where="type=0")
    return time.process_time() - start, len(panel), int(panel.bought.sum())


def run() -> Iterator[str]:
    rows, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"lines_{k}.csv") for k in range(max(FILES))]
        baskets = [write_file(path, k) for k, path in enumerate(paths)]
        for n in FILES:
            (seconds, occasions, purchases), gigabytes = isolated(read, paths[:n])
            require(purchases == sum(baskets[:n]), "the panel has other purchases than the files")
            require(gigabytes < 4, f"{n} files took {gigabytes:.1f} GB")
            size = sum(path.stat().st_size for path in paths[:n]) / 1e9
            lines = n * HOUSEHOLDS * BASKETS * LINES
            sizes = [f"{lines:,}", f"{size:.1f} GB", f"{occasions:,}"]
            rows.append([*sizes, f"{seconds:.1f} s", f"{gigabytes:.1f} GB"])
            costs.append(seconds)
    yield table(["Lines", "On disk", "Occasions", "Time", "Peak memory"], rows, left=0)
    yield (
        f"Ten times the lines took {costs[1] / costs[0]:.1f} times as long. The aims are about "
        "twelve times at most, and under 4 GB."
    )
