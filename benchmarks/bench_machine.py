"""First use, vector instructions and cores.

Each time of first use is that of a whole new Python process, with the soda panel. The first one
starts with no compiled kernels, as after installation. The second finds them in the cache.
"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from harness import require, table, timed
from scipy.special import log_ndtr, ndtri

import dynchoice as dc
from dynchoice.core import vector_math
from dynchoice.core.kernels import kernel
from dynchoice.random_effects.logits import mixing_kernel
from dynchoice.random_effects.probits import truncation

FITS = {
    "`import dynchoice`": "",
    "`Logit`": "dc.Logit(dc.datasets.soda().purchases(), 'price').fit()",
    "`FixedEffectsLogit`": "dc.FixedEffectsLogit(dc.datasets.soda().purchases(), 'price').fit()",
    "`MixedLogit`": "dc.MixedLogit(dc.datasets.soda().purchases(), 'price').fit()",
    "`analyze`": "dc.analyze(dc.datasets.soda())",
}


def first_use() -> Iterator[list[str]]:
    compileall.compile_dir(dc.__path__[0], quiet=1)  # as pip does, unless the install is editable
    for name, code in FITS.items():
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", f"import dynchoice as dc; {code}"]
            run = partial(subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            yield [name, *(f"{timed(partial(run, check=True))[1]:.2f} s" for _ in range(2))]


def instructions() -> Iterator[list[str]]:
    """Arithmetic in each kernel's machine code, as compiled for the fits before."""
    for name, loop in {
        "Mixed logit, intercepts": mixing_kernel._forward_intercepts,
        "Mixed logit, slopes": mixing_kernel._odds,
        "GHK and probit, truncated draws": truncation.cut_above,
        "GHK and probit, derivatives": truncation.bound_slopes,
    }.items():
        code = loop.inspect_llvm(loop.signatures[0])
        widths = re.findall(r"= f(?:add|sub|mul|div)[a-z ]* <(\d+) x double>", code)
        require(bool(widths), f"the kernel for {name} has no vector arithmetic")
        calls = re.findall(r"call [^\n]*@(?:llvm\.)?(?:exp|log|erfc?)\b", code)
        yield [name, str(len(widths)), str(max(map(int, widths))), str(len(calls))]


@kernel
def tails(x: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(x)):
        out[0, k], out[1, k] = vector_math.vector_log_cdf(x[k]), vector_math.vector_quantile(p[k])


def accuracy() -> str:
    x, p, out = (
        -np.geomspace(0.01, 1000, 10**5),
        np.geomspace(1e-300, 0.4, 10**5),
        np.empty((2, 10**5)),
    )
    tails(x, p, out)
    cdf, quantile = np.abs(out / [log_ndtr(x), ndtri(p)] - 1).max(axis=1)
    require(max(cdf, quantile) < 1e-12, "the tails are inaccurate")
    return (
        f"Beside SciPy, the vector log of the normal distribution function has a relative error of "
        f"at most {cdf:.0e} down to -1,000, and its inverse {quantile:.0e} down to 1e-300."
    )


def cores() -> Iterator[list[str]]:
    soda, most = dc.datasets.soda().purchases(), numba.get_num_threads()
    for name, job in {
        "Mixed logit, intercepts": dc.MixedLogit(soda, "price").fit,
        "Mixed logit, slopes": dc.MixedLogit(soda, "price", random=["intercepts", "price"]).fit,
        "GHK": partial(dc.ghk, 0, 0.5 * (np.eye(180) + 1), draws=2**16, gradient=True),
    }.items():
        job()
        times = []
        for threads in (1, most):
            numba.set_num_threads(threads)
            times.append(timed(job, 3)[1])
        yield [name, *(f"{t:.2f} s" for t in times), f"{times[0] / times[1]:.2f}x"]


def run() -> Iterator[str]:
    yield table(["To the end of", "First process", "Second process"], first_use())
    yield "## Cores"
    yield table(["Whole job", "One thread", "All threads", "Gain"], cores())
    yield "## Vector instructions\n\nThese counts are of the compiler's optimised output."
    head = ["Kernel", "Vector operations", "Numbers in each", "Scalar calls of exp, log or erf"]
    yield table(head, instructions())
    yield "The scalar calls in truncated draws are for bounds over 30 standard deviations out."
    yield accuracy()
