"""Bounds on loyalty.

Three brands, five periods, ST(1), MTS and MTR. dynchoice goes from the panel to both bounds, and
solves the two ends in two threads. The baseline is the windowed program in which every window holds
the whole path, handed cold to SciPy's `linprog(method="highs-ipm")` for the least misfit and the
two ends; building it is not timed. A bootstrap draw is timed as a whole call of `conf_int`, divided
by the number of resampled programs that it solves, so it includes the first solve of each resample,
which is cold. Its baseline states one of those programs in cvxpy and solves it cold with HiGHS.
Imports are left out on both sides.
"""

import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from harness import Race, peak_gigabytes, require, share_inside, timed
from scipy import sparse
from scipy.optimize import linprog

import dynchoice as dc
from dynchoice.bounds import inference
from dynchoice.bounds import program as programs
from dynchoice.bounds.histories import from_panel
from dynchoice.bounds.program import MASS, LinearProgram, Program, build_program
from dynchoice.bounds.resampled import Basis, Family, solve_draws
from dynchoice.bounds.tables import Tables, path_windows, response_types
from dynchoice.bounds.targets import Target


def with_linprog(program: LinearProgram) -> float:
    matrix, lower, upper = program.matrix, MASS * program.lower, MASS * program.upper
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    sides = sparse.vstack([-matrix[above], matrix[below]]), np.r_[-lower[above], upper[below]]
    limits = np.column_stack([program.floor, np.full(len(program.floor), np.inf)])
    found = linprog(program.cost, *sides, matrix[equal], lower[equal], limits, method="highs-ipm")
    return found.fun / MASS


def baseline(program: Program) -> list[float]:
    misfit = 1.25 * max(with_linprog(program.linear()), 0)
    return [-side * with_linprog(program.toward(side, misfit)) for side in (-1, 1)]


def race_bounds(name: str, panel: dc.Panel, keep: list[str]) -> Race:
    clock = time.process_time()
    ours, seconds = timed(lambda: dc.LoyaltyBounds(panel, 5, keep).fit(keep[0]), repeats=5)
    processor = (time.process_time() - clock) / 5
    histories = from_panel(panel, 5, keep, {})
    tables = Tables(histories, response_types(3, True), path_windows(5, 1))
    target = Target("loyalty", histories.brands.index(keep[0]), None, (1, 2, 3, 4, 5))
    program = build_program(tables, [dc.assumptions.ST(1), dc.assumptions.MTS()], target)
    theirs, peer_seconds = timed(lambda: baseline(program), repeats=3)
    require(np.allclose([ours.lower, ours.upper], theirs, atol=1e-6), f"{name}: {theirs} differ")
    agreement = (
        f"{name}: both give [{ours.lower:.4f}, {ours.upper:.4f}], to within 1e-6. The baseline has "
        f"{tables.size:,} variables. In processor time, which gives no credit for the second "
        f"thread, the ratio is {peer_seconds / processor:.1f}."
    )
    return Race(f"{name}, sharp bounds", "linprog", seconds, peer_seconds, 10, agreement)


def race_draws(panel: dc.Panel, keep: list[str], resamples: int) -> Race:
    bounds, blocks, warm = dc.LoyaltyBounds(panel, 5, keep).fit(keep[0]), [], []

    def recorded(family: Family, shares: np.ndarray, bases: list[Basis | None]) -> object:
        draws, seconds = timed(lambda: solve_draws(family, shares, bases))
        blocks.append((family, shares, draws))
        warm.extend([seconds / len(draws)] * len(draws) * all(bases))
        return draws

    with mock.patch.object(inference, "solve_draws", recorded):
        _, seconds = timed(lambda: bounds.conf_int(resamples=resamples, progress=False))
    solved, times = sum(len(draws) for *_, draws in blocks), []
    for k in np.linspace(0, len(blocks) - 1, 10).astype(int):
        family, shares, draws = blocks[k]
        member = family.member(shares[0])
        value, cold = timed(lambda member=member: member.in_cvxpy().solve("HIGHS"))
        require(abs(value / MASS - draws[0][0]) < 1e-6, "a draw differs from cvxpy's")
        times.append(cold)
    agreement = (
        f"With {len(keep) + 1} brands, a region from {resamples} resamples took {seconds:.1f} s "
        f"and {solved:,} programs. Ten of them, spread over the search, match cvxpy to 1e-6. "
        f"The {len(warm):,} that started from their resample's last basis were "
        f"{np.mean(times) / np.mean(warm):.0f} times as fast as cold cvxpy."
    )
    job = f"Catsup, {len(keep) + 1} brands, one bootstrap draw"
    return Race(job, "cold cvxpy", seconds / solved, float(np.mean(times)), 10, agreement)


def run() -> Iterator[Race | str]:
    catsup, soda = dc.datasets.catsup(), dc.datasets.soda()
    dc.LoyaltyBounds(catsup, 3, ["heinz32"]).fit("heinz32").conf_int(resamples=19)  # imports
    yield race_bounds("Catsup", catsup, ["heinz32", "heinz28"])
    yield race_bounds("Soda", soda, ["private", "m103"])
    share, _ = share_inside(
        programs, "solve", lambda: dc.LoyaltyBounds(soda, 5, ["private", "m103"]).fit("private")
    )
    yield (
        f"Solving takes {share:.0%} of the time for the sharp bounds. The two ends must wait for "
        "the least misfit, and an interior-point method cannot start warm from it."
    )
    yield race_draws(catsup, ["heinz32"], 200)
    yield race_draws(catsup, ["heinz32", "heinz28"], 200)
    require(peak_gigabytes() < 2, f"the peak was {peak_gigabytes():.1f} GB")
    yield f"Peak memory, baselines included, was {peak_gigabytes():.2f} GB."
