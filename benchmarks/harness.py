"""Timing and reporting shared by the benchmarks."""

import os
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Race:
    """One job, timed in the package and in a peer or baseline."""

    job: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float | None  # the least acceptable ratio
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


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    import resource

    unit = 1 if platform.system() == "Darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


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
