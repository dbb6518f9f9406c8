"""Run notebooks. As a script, save their outputs too: all but the studies, or those named."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

NBS = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent


def notebooks(under: Path = NBS) -> list[Path]:
    """The notebook at a path, or those below it, in reading order."""
    found = [under] if under.is_file() else under.rglob("*.ipynb")
    return sorted(p for p in found if not any(s[0] in "._" for s in p.relative_to(NBS).parts))


def execute(notebook: Path, *, save: bool = False) -> tuple[bool, str]:
    """Whether a notebook runs, and what nbdev said. Studies run at full size only to be saved."""
    # numba would reuse a cached kernel from a cell whose callee has since changed.
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "XDG_CACHE_HOME": cache, "IPYTHONDIR": cache}
        env["DYNCHOICE_STUDY"] = "full" if save else "quick"
        flags = ["--save", "--cell-timeout", "0"] if save else []
        command = [BIN / "nbdev-test", *flags, notebook]
        run = subprocess.run(command, env=env, capture_output=True, text=True)
    # nbdev-test also exits with 0 when it finds no notebook.
    return run.returncode == 0 and "Success." in run.stdout, run.stdout + run.stderr


def main() -> None:
    named = [path for name in sys.argv[1:] for path in notebooks(Path(name).resolve())]
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        for notebook in (
            named if sys.argv[1:] else [p for p in notebooks() if p.parent.name != "studies"]
        ):
            print(notebook.relative_to(NBS), flush=True)
            ran, output = execute(notebook, save=True)
            if not ran:
                sys.exit(output)
            subprocess.run([BIN / "nbdev-clean", "--fname", notebook], check=True)


if __name__ == "__main__":
    main()
