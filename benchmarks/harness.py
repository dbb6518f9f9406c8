"""Timing and reporting shared by the benchmarks."""

import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from unittest import mock

Value = TypeVar("Value")


@dataclass(frozen=True)
class Race:
    """One job, timed in the package and in a peer or baseline."""

    job: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float | None  # the ratio aimed at
    agreement: str  # how the answers were found to match

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds


def timed(job: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """A job's answer and its median time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - start)
    return answer, sorted(times)[repeats // 2]


def share_inside(module: object, name: str, job: Callable[[], object]) -> tuple[float, int]:
    """The share of a job's time that one of a module's functions takes, and how often it runs."""
    inner, times = getattr(module, name), []

    def recorded(*arguments: object, **keywords: object) -> object:
        answer, seconds = timed(lambda: inner(*arguments, **keywords))
        times.append(seconds)
        return answer

    with mock.patch.object(module, name, recorded):
        seconds = timed(job)[1]
    return sum(times) / seconds, len(times)


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    import resource

    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent's too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if platform.system() == "Darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _with_peak(job: Callable[..., Value], *arguments: object) -> tuple[Value, float]:
    return job(*arguments), peak_gigabytes()


def isolated(job: Callable[..., Value], *arguments: object) -> tuple[Value, float]:
    """A job's answer from a new process, and that process's peak memory in gigabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def table(head: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Markdown, with the columns after the first few set to the right."""
    rule = ["---" if k < left else "--:" for k in range(len(head))]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [head, rule, *rows])


def require(condition: bool, failure: str) -> None:
    """Stop the benchmark: a time for a wrong answer means nothing."""
    if not condition:
        raise SystemExit(f"Benchmark failed: {failure}")


def hardware() -> str:
    """The processor, its cores and the Python version."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    name = models[0] if models else platform.processor()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
