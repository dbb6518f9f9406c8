"""Run notebooks. As a script, save their outputs too: all but the studies, or those named."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

NBS = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
LIBRARIES = [
    *("nbdev.test", "pytest", "pandas", "pyarrow", "scipy.stats", "formulaic", "cvxpy", "joblib"),
    *("numba.np.linalg", "numba.np.arraymath", "matplotlib.figure", "matplotlib_inline"),
]


def notebooks(under: Path = NBS) -> list[Path]:
    """The notebook at a path, or those below it, in reading order."""
    found = [under] if under.is_file() else under.rglob("*.ipynb")
    return sorted(p for p in found if not any(s[0] in "._" for s in p.relative_to(NBS).parts))


def _run_here(notebook: Path, save: bool, folder: str) -> None:
    """The work of a new process, whose exit status says whether the notebook ran."""
    from nbdev.test import test_nb

    # numba would reuse a cached kernel from a cell whose callee has since changed.
    os.environ.update(XDG_CACHE_HOME=folder, IPYTHONDIR=folder)
    os.environ["DYNCHOICE_STUDY"] = "full" if save else "quick"
    with open(Path(folder) / "log", "w") as log:
        os.dup2(log.fileno(), 2)
        ran, _ = test_nb(notebook, [], [], basepath=NBS.parent, save=save, cell_timeout=None)
    if multiprocessing.active_children():  # joblib's idle workers would keep this process alive
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
    sys.exit(not ran)


def execute(notebook: Path, *, save: bool = False) -> tuple[bool, str]:
    """Whether a notebook runs, and what nbdev said. Studies run at full size only to be saved."""
    # Each notebook gets a fork of one process that has already imported the large libraries.
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        process = context.Process(target=_run_here, args=(notebook, save, folder))
        process.start()
        process.join()
        return process.exitcode == 0, (Path(folder) / "log").read_text("utf-8", "replace")


def main() -> None:
    named = [path for name in sys.argv[1:] for path in notebooks(Path(name).resolve())]
    usual = [p for p in notebooks() if p.parent.name != "studies"]
    for notebook in named if sys.argv[1:] else usual:
        print(notebook.relative_to(NBS), flush=True)
        ran, output = execute(notebook, save=True)
        if not ran:
            sys.exit(output)
        subprocess.run([BIN / "nbdev-clean", "--fname", notebook], check=True)


if __name__ == "__main__":
    main()
