"""Install the package outside the checkout, as a user would, and run it on a file."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from simulated import purchases

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **keywords):
    done = subprocess.run(command, capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(
        ROOT / "dynchoice", copy / "dynchoice", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in (
        "setup.py",
        "settings.ini",
        "pyproject.toml",
        "MANIFEST.in",
        "README.md",
        "LICENSE",
    ):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(source):
    run(sys.executable, "-m", "build", source)  # builds the wheel from the sdist
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *identity, *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", [wheel, git_url])
def test_installed_package_analyses_a_csv(route, source, tmp_path):
    home = tmp_path / "venv"
    venv.create(home)
    python = home / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", route(source))
    shutil.rmtree(source)
    # Borrow the dependencies by path. That does not activate the checkout's editable install.
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    purchases().to_csv(tmp_path / "mine.csv", index=False)
    elsewhere = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}

    # As in a read-only installation, nothing can be cached beside the package.
    for package in [*(packages / "dynchoice").rglob("__init__.py")]:
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    elsewhere["env"] |= {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    code = "import dynchoice as dc; print(dc.Logit(dc.read_panel('mine.csv')).fit().converged)"
    assert run(python, "-c", code, **elsewhere).strip() == "True"
    assert list((tmp_path / "cache").rglob("kernel-*.bin"))
    if route is git_url:
        return
    printed = run(
        home / "bin" / "dynchoice", "analyze", "mine.csv", "--out", "mine.html", **elsewhere
    )
    assert "raw repeat rate" in printed
    assert "could not be fitted" not in printed
    assert "Mixed logit" in (tmp_path / "mine.html").read_text("utf-8")
    code = (
        "import sys, dynchoice as dc; [getattr(dc, name) for name in dc.__all__];"
        "development = {'nbdev', 'fastcore', 'pytest'} & set(sys.modules);"
        "print(dc.__file__, len(dc.datasets.soda()), development)"
    )
    assert run(python, "-c", code, **elsewhere).split() == [
        str(packages / "dynchoice" / "__init__.py"),
        "37232",
        "set()",
    ]
