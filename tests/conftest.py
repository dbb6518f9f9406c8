import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest

# numba's cache does not notice a change in a kernel's callee, so every run compiles afresh.
os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="dynchoice-kernels-")
atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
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
