"""Checkpoints, the kernel cache, memory, Ctrl-C, output files and threads."""

import base64
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc
from dynchoice.cli import main
from dynchoice.core.kernels import in_threads
from dynchoice.report.findings import attempt

START = "import numpy as np, pandas as pd, dynchoice as dc; from simulated import purchases\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


def command(code):
    return [
        sys.executable,
        "-c",
        f"import sys; sys.path += [{str(Path(__file__).parent)!r}]\n{code}",
    ]


def run(code, cwd=None, **environment):
    done = subprocess.run(
        command(code), capture_output=True, text=True, cwd=cwd, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


RESUMED = """
import types
from scipy.stats import norm
df = purchases(40).assign(size=["S", "M", "L", "M"] * 80)
panel, held = dc.Panel.from_wide(df), types.SimpleNamespace(names=frozenset("abcdefg"), df=df)
def task(rng):
    print("ran")
    return norm.cdf(rng.choice(sorted(held.names)) in {"a", "b", "c", "d"})
with dc.checkpoint("kept"):
    dc.replicate(task, 2, seed=0)
    learning = "center(price**2) + scale(income):alt + C(size):I(price / price.max())"
    for formula in ["log(price)", learning]:
        dc.Logit(panel, formula).fit(cov="bootstrap", resamples=2)
    dc.calibrate(dc.Logit(panel, "poly(price, 2)"), dc.Logit(panel, "poly(price, 2)").fit(), 10)
"""


def test_checkpoints_resume_in_a_new_process(tmp_path):
    runs = [run(START + RESUMED, tmp_path, PYTHONHASHSEED=seed).count("ran") for seed in "123"]
    assert runs == [2, 0, 0]


def test_a_changed_setting_of_a_class_is_noticed(tmp_path):
    class Task:
        SCALE = 1

        def __call__(self, rng):
            return self.SCALE

    with dc.checkpoint(tmp_path):
        dc.replicate(Task(), 2, seed=0)
    Task.SCALE = 2
    with dc.checkpoint(tmp_path), pytest.raises(dc.OptionError, match="other data"):
        dc.replicate(Task(), 2, seed=0)


def test_a_job_that_ran_twice_at_once_or_was_damaged_resumes_rightly(tmp_path):
    task, log = np.random.Generator.random, tmp_path / "run-1.pickle"
    with dc.checkpoint(tmp_path):
        dc.replicate(task, 5, seed=0)
    once = log.read_bytes()
    for content in (once + once, once[:-4] + bytes([once[-4] ^ 1]) + once[-3:]):
        log.write_bytes(content)
        with dc.checkpoint(tmp_path):
            resumed = dc.replicate(task, 12, seed=0)
        assert resumed == dc.replicate(task, 12, seed=0)


def test_a_checkpoint_of_another_version_is_left_intact(tmp_path):
    old = b"(dp0\nVformat\np1\nI1\ns.cdynchoice.gone\nThing\n."
    (tmp_path / "run-1.pickle").write_bytes(old)
    with dc.checkpoint(tmp_path), pytest.raises(dc.OptionError, match="other data"):
        dc.replicate(np.random.Generator.random, 2, seed=0)
    assert (tmp_path / "run-1.pickle").read_bytes() == old


def test_a_corrected_helper_reaches_a_cached_kernel(tmp_path):
    package = shutil.copytree(
        Path(dc.__file__).parent,
        tmp_path / "dynchoice",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    head, cache = "from .core.kernels import kernel\n", tmp_path / "cache"
    (package / "caller.py").write_text(
        f"{head}from .helper import helper\n@kernel\ndef f(): return helper()"
    )

    def answer(value, before=""):
        (package / "helper.py").write_text(f"{head}@kernel\ndef helper(): return {value}")
        code = f"{before}\nfrom dynchoice.caller import f; print(f(), len(f.stats.cache_hits))"
        return run(code, tmp_path, NUMBA_CACHE_DIR=str(cache), PYTHONDONTWRITEBYTECODE="1").split()

    assert [answer(1), answer(1), answer(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    files = list(cache.rglob("*.bin"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:200])
    assert answer(2) == ["2", "0"]
    if os.name == "posix":  # as on a full disk
        assert answer(3, "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (99, 99))") == [
            "3",
            "0",
        ]


def many_brands(n):
    choice = np.random.default_rng(0).permutation(np.arange(6000) % n)
    choice[1::5] = choice[::5]
    return dc.Panel.from_wide(pd.DataFrame({"id": np.arange(6000) // 30, "choice": choice}))


def test_fixed_effects_need_little_memory_for_many_brands():
    dc.FixedEffectsLogit(many_brands(5)).fit()
    panel = many_brands(300)
    tracemalloc.start()
    try:
        assert dc.FixedEffectsLogit(panel).fit().params["loyalty"] > 0
        for options in ({"loyalty": "pairs"}, {"max_duration": 20}):
            with pytest.raises(dc.TooLargeError):
                dc.FixedEffectsLogit(panel, **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_tables_and_figures_cap_the_brands_shown():
    seen = many_brands(100).describe()
    assert seen.summary().table.shape == (12, 14)
    assert "12 largest of 100" in seen.summary()
    assert (len(seen.plot().texts), seen.to_frame().shape) == (144, (100, 102))
    brands = range(50)
    demand = dc.Demand.from_types(brands, np.zeros(50), -1, 0.5).at(dict.fromkeys(brands, 1.0))
    assert demand.elasticities().summary().table.shape == (9, 8)
    assert len(demand.promotion(49).plot().get_legend().texts) == 8


@pytest.mark.parametrize(
    "ask",
    [
        lambda p: dc.Logit(p).fit(cov="bootstrap", resamples=10**12),
        lambda p: dc.LoyaltyBounds(p, 3).fit("a").conf_int(resamples=10**9),
        lambda p: dc.markov_order_test(p, resamples=10**12),
        lambda p: dc.LatentClassLogit(p).fit(starts=10**12),
        lambda p: dc.MixedLogit(p).fit(draws=10**10),
        lambda p: dc.replicate(print, 10**12, seed=0),
        lambda p: dc.Logit(p, "price").fit().promotion("a", periods=10**9),
    ],
)
def test_hopeless_sizes_are_refused(ask):
    with pytest.raises(dc.TooLargeError):
        ask(dc.Panel.from_wide(purchases()))


def test_a_long_kernel_stops_between_slices():
    done = np.zeros(10_000, dtype=bool)

    def loop(first, stop):
        done[first:stop] = True
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        threading.Event().wait(0.001 * (stop - first))

    with pytest.raises(KeyboardInterrupt):
        in_threads(loop, np.arange(10_001), 1e7)
    threading.Event().wait(0.5)
    assert 0 < done.sum() < 4000


INTERRUPTED = """
import highspy, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
solve, ended = highspy.Highs.run, []
def announced(highs):
    print("solving", flush=True)
    solve(highs)
    ended.append(highs.getModelStatus().name)
highspy.Highs.run = announced
try:
    dc.LoyaltyBounds(dc.Panel.from_wide(purchases(3000, 8, "abcd")), periods=5).fit("a")
except KeyboardInterrupt:
    for thread in threading.enumerate()[1:]:
        thread.join()
    print(*ended)
"""


@posix
def test_ctrl_c_stops_highs_itself():
    with subprocess.Popen(command(START + INTERRUPTED), stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "solving\n"
        child.send_signal(signal.SIGINT)
        assert child.stdout.read().split() == ["kInterrupt"]


@posix
def test_a_rewritten_file_keeps_its_permissions(tmp_path):
    panel, path = dc.Panel.from_wide(purchases(10)), tmp_path / "private"
    path.touch()
    for write, mode in [(panel.describe().to_csv, 0o600), (panel.save, 0o664)]:
        path.chmod(mode)
        write(path)
        assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_csv_with_other_scripts_is_marked_for_excel(tmp_path):
    for brands, start in [(["Café", "百事"], b"\xef\xbb\xbf,share"), ("ab", b",share")]:
        dc.Panel.from_wide(purchases(10, brands=brands)).describe().to_csv(tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_bytes().startswith(start)
        assert pd.read_csv(tmp_path / "out.csv", index_col=0).index.tolist() == list(brands)


@pytest.fixture(scope="module")
def analysis():
    return dc.analyze(dc.Panel.from_wide(purchases(80, 6, ["百事", "Кола"])), draws=64)


def test_the_users_plot_settings_do_not_reach_a_page(analysis):
    page = analysis.to_html()
    hostile = {"text.usetex": True, "font.size": 60, "svg.fonttype": "path", "text.color": "white"}
    with mpl.rc_context(hostile):
        assert analysis.to_html() == page
        assert mpl.rcParams["font.size"] == 60
    figures = [base64.b64decode(text).decode() for text in re.findall(r'base64,([^"]*)', page)]
    assert any(">百事</text>" in figure for figure in figures)


def test_a_letter_that_the_font_lacks_comes_from_another():
    ax = dc.Panel.from_wide(purchases(10, brands=["a", "\u24b6"])).describe().plot()
    with warnings.catch_warnings(action="error"):  # matplotlib's own STIX fonts have this letter
        ax.figure.canvas.draw()


def test_one_output_that_fails_loses_no_other(analysis, tmp_path, monkeypatch, capsys):
    def slow_analysis(*arguments, **options):
        (tmp_path / "gone").rmdir()
        return analysis

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dc, "analyze", slow_analysis)
    (tmp_path / "gone").mkdir()
    assert main(["analyze", "--json", "x" * 300]) == 1
    assert (tmp_path / "gone").exists()  # refused before the fits
    assert main(["analyze", "--out", "gone/a.html", "--json", "a.json", "--csv", "a.csv"]) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.json"]
    assert "gone/a.html" in capsys.readouterr().err.replace(os.sep, "/")


@posix
def test_a_closed_pipe_does_not_lose_the_report(tmp_path):
    purchases(30, 4, "ab").to_csv(tmp_path / "few.csv", index=False)
    code = "from dynchoice.cli import main; sys.exit(main(['analyze', 'few.csv', '--draws', '16']))"
    with subprocess.Popen(command(code), stdout=subprocess.PIPE, cwd=tmp_path) as child:
        child.stdout.close()
    assert (child.returncode, (tmp_path / "report.html").exists()) == (0, True)


def test_cautions_in_threads_stay_apart():
    both_inside, gappy = threading.Barrier(2), purchases(20).query("t != 4")

    def step(df):
        both_inside.wait()
        dc.Panel.from_wide(df, time="t")
        both_inside.wait()

    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda df: attempt(lambda: step(df))[1], [gappy, purchases(20)]))
    assert [len(cautions) for cautions in found] == [1, 0]
    with pytest.warns(dc.DataWarning):
        dc.Panel.from_wide(gappy, time="t")


UNCHANGED = """
import logging, multiprocessing, random, signal, warnings
import matplotlib, threadpoolctl
panel = dc.Panel.from_wide(purchases(60, 6, "ab"))
def work():
    dc.analyze(panel, "log(price)", draws=32).to_html()
    dc.Logit(panel, "price").fit(cov="bootstrap", resamples=3)
    dc.ghk([0, 0], np.eye(2))
def state():
    threads = {each["filepath"]: each["num_threads"] for each in threadpoolctl.threadpool_info()}
    own = dict(dict.items(matplotlib.rcParams)), np.geterr(), signal.getsignal(signal.SIGINT)
    seeds = random.getstate(), np.random.get_state()[1].tolist()
    return own, seeds, [*logging.root.handlers], threads, [*warnings.filters]
before = state()
work()  # the libraries that it imports add their own filters
after = state()
work()
assert before[:3] == after[:3] and before[3].items() <= after[3].items() and state() == after
multiprocessing.set_start_method("spawn")
"""


def test_nothing_global_is_changed():
    run(START + UNCHANGED)
