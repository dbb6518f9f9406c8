import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def reference_file():
    """The path of a data file that may not be distributed with the project."""

    def find(name):
        default = Path(__file__).resolve().parents[2] / "shared" / "data"
        path = Path(os.environ.get("DYNCHOICE_TEST_DATA", default)) / name
        if not path.exists():
            pytest.skip(f"{name} is not distributed; set DYNCHOICE_TEST_DATA to its folder")
        return path

    return find


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
