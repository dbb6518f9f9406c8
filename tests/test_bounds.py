"""The bounds against reference values, and against a program written out type by type."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from simulated import purchases

import dynchoice as dc
from dynchoice.report.sections.bounds import bounds_section

A = dc.assumptions
NONE = {"stationary": None, "mts": False, "mtr": False}
SIPP = [  # unconditional, current, repeat
    ({}, [0, 0.9469, 0, 0.5814, 0, 1]),
    ({"stationary": 1}, [0.0157, 0.9330, 0.0961, 0.5814, 0.1657, 1]),
    ({"stationary": 2}, [0.0252, 0.9330, 0.1926, 0.5761, 0.3354, 0.9921]),
    ({"stationary": 4}, [0.0342, 0.9330, 0.2384, 0.5686, 0.4144, 0.9796]),
    ({"stationary": 4, "mts": True}, [0.0342, 0.3794, 0.2384, 0.5544, 0.4144, 0.9557]),
    ({"stationary": 2, "mtr": True}, [0.0365, 0.9318, 0.2177, 0.5143, 0.3796, 0.8914]),
]


def ends(bounds):
    return [bounds.lower, bounds.upper]


@pytest.mark.parametrize(("assumed", "expected"), SIPP)
def test_sipp_reference_values(reference_file, assumed, expected):
    df = pd.read_csv(reference_file("sipp08.csv"), usecols=["id", "swave", "emp"])
    model = dc.LoyaltyBounds(
        dc.Panel.from_wide(df, choice="emp", time="swave"), 6, **NONE | assumed
    )
    fits = [model.fit(0, given) for given in (None, "current", "repeat")]
    np.testing.assert_allclose(np.ravel([ends(fit) for fit in fits]), expected, atol=1e-4)
    assert fits[0].misfit == pytest.approx(0.4967 if "mtr" in assumed else 0, abs=1e-4)
    assert ("least misfit." in " ".join(repr(fits[0]).split())) == ("mtr" in assumed)


def test_conditional_shares_are_held_in_range_for_every_target(reference_file):
    df = pd.read_csv(reference_file("sipp08.csv"), usecols=["id", "swave", "emp"])
    panel = dc.Panel.from_wide(df, choice="emp", time="swave")
    fit = dc.LoyaltyBounds(panel, 6, **NONE, assume=dc.assumptions.TIV()).fit(0)
    np.testing.assert_allclose([*ends(fit), fit.misfit], [0.0279, 0.9041, 1.3861], atol=1e-4)


def by_enumeration(
    law, score, rows=lambda J, T: [], mts=False, allowed=lambda y, u: True, brand=None
):
    """Bounds on the mean of score(y, u), where each of the rows must have a mean of at least 0."""
    J, T = max(map(max, law)) + 1, len(next(iter(law))) - 1
    maps = list(product(range(J), repeat=J))
    people = [
        (y, (None, *u))
        for y in law
        for u in product(*([m for m in maps if m[y[t]] == y[t + 1]] for t in range(T)))
        if allowed(y, (None, *u))
    ]
    hard, soft = [[f(y, u) for y, u in people] for f in rows(J, T)], []
    for t, back in product(range(1, T + 1), (0, 1)) if brand is not None else ():
        # Among the brand's current buyers, and its repeat buyers, the share is at most one.
        counts = {y: set(y[t - back : t + 1]) == {brand} for y in law}
        group = sum(law[y] * counts[y] for y in law)
        hard.append([group - counts[y] * score(y, (None, u[t])) for y, u in people])
    for t, h, j, k in product(range(2, T + 1), *[range(J)] * 3) if mts else ():
        d = [sum(q for y, q in law.items() if (y[t - 2], y[t - 1] == j) == (h, b)) for b in (0, 1)]
        if all(d):
            signed = {True: d[0], False: -d[1]}
            soft.append(
                [(y[t - 2] == h and u[t][k] == j) * signed[y[t - 1] == j] for y, u in people]
            )
    fit, q = np.array([[y == path for y, _ in people] for path in law], float), [*law.values()]
    n, m = len(people), len(law) + len(soft)
    hard, soft, slack = np.reshape(hard, (-1, n)), np.reshape(soft, (-1, n)), np.eye(m)
    matrix = np.block(
        [
            [fit, -slack[: len(q)]],
            [-fit, -slack[: len(q)]],
            [-soft, -slack[len(q) :]],
            [-1.0 * hard, np.zeros((len(hard), m))],
        ]
    )
    limits = np.r_[q, np.negative(q), np.zeros(len(soft) + len(hard))]
    misfit, mass = np.r_[np.zeros(n), np.ones(m)], [np.r_[np.ones(n), np.zeros(m)]]
    least = linprog(misfit, matrix, limits, mass, [1]).fun
    matrix, limits = np.vstack([matrix, misfit]), np.r_[limits, 1.25 * least + 1e-10]
    cost = np.r_[[score(y, u) for y, u in people], np.zeros(m)]
    return [side * linprog(side * cost, matrix, limits, mass, [1]).fun for side in (1, -1)]


def random_law(brands, periods, seed=0):
    rng, paths = np.random.default_rng(seed), list(product(range(brands), repeat=periods + 1))
    shares = [np.exp(sum(np.diff(y) == 0) + 0.6 * rng.normal()) for y in paths]
    return dict(zip(paths, shares / np.sum(shares), strict=True))


def loyal(y, u):
    return np.mean([m[0] == 0 and any(m) for m in u[1:]])


def st(m, sigma=0.0):
    def rows(J, T):
        for block in product(product(range(J), repeat=J), repeat=m + 1):
            for s, t in permutations(range(1, T - m + 1), 2):
                for sign in (1, -1):
                    yield (
                        lambda y, u, b=block, s=s, t=t, sign=sign: (
                            sign
                            * (
                                (1 + sign * sigma) * (u[s : s + m + 1] == b)
                                - (u[t : t + m + 1] == b)
                            )
                        )
                    )

    return rows


def matr(J, T):
    for t, (j, k) in product(range(1, T + 1), permutations(range(J), 2)):
        yield lambda y, u, t=t, j=j, k=k: (u[t][j] == j) - (u[t][k] == j)


def dsc(J, T):
    for (t, s, r), j, k in product(permutations(range(1, T + 1), 3), range(J), range(J)):
        if t < s < r or r < s < t:
            yield (
                lambda y, u, t=t, s=s, r=r, j=j, k=k: (
                    (u[t][k] == j) * ((u[s][k] == j) - (u[r][k] == j))
                )
            )


def tiv(J, T):
    for s, t in product(range(1, T + 1), repeat=2):
        for past, m in product(product(range(J), repeat=s), product(range(J), repeat=J)):
            for sign in (1, -1) if s < t else ():
                yield (
                    lambda y, u, s=s, t=t, past=past, m=m, sign=sign: (
                        sign * (y[:s] == past) * ((u[t] == m) - (u[s] == m))
                    )
                )


def own(J, T):
    yield lambda y, u: 0.15 - (u[1][0] == 0 and y[3] == 1) - (u[3][1] == 0)


def monotone(y, u):
    return all(m[j] == j for m in u[1:] for j in m)


OWN = A.Restriction(
    [lambda y, u: (u(1, 0) == 0) & (y(3) == 1), lambda y, u: u(3, 1) == 0], at_most=0.15
)


@pytest.mark.parametrize(
    ("brands", "periods", "assumed", "written_out"),
    [
        (2, 3, {"stationary": 0}, {"rows": st(0)}),
        (2, 4, {"stationary": 1, "mts": True}, {"rows": st(1), "mts": True}),
        (2, 4, {"stationary": 2, "mtr": True}, {"rows": st(2), "allowed": monotone}),
        (2, 3, {"assume": A.ST(1, 0.1)}, {"rows": st(1, 0.1)}),
        (2, 3, {"assume": A.TIV()}, {"rows": tiv}),
        (2, 3, {"assume": OWN}, {"rows": own}),
        (
            2,
            4,
            {"stationary": 0, "assume": A.DSC()},
            {"rows": lambda J, T: [*st(0)(J, T), *dsc(J, T)]},
        ),
        (
            3,
            2,
            {"stationary": 0, "mts": True, "mtr": True},
            {"rows": st(0), "mts": True, "allowed": monotone},
        ),
    ],
)
def test_assumptions_against_enumeration(brands, periods, assumed, written_out):
    law = random_law(brands, periods)
    found = ends(dc.LoyaltyBounds(law, **NONE | assumed).fit(0))
    np.testing.assert_allclose(found, by_enumeration(law, loyal, brand=0, **written_out), atol=1e-6)
    assert not np.allclose(found, ends(dc.LoyaltyBounds(law, **NONE).fit(0)), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "score"),
    [
        ({"target": "variety"}, lambda m: m[1] != 1 and 1 in m),
        ({"target": "effect"}, lambda m: (m[1] == 1) - ((m[0] == 1) + (m[2] == 1)) / 2),
        ({"target": "effect", "versus": 2}, lambda m: (m[1] == 1) - (m[2] == 1)),
    ],
)
def test_other_targets_against_enumeration(options, score):
    law = random_law(3, 2)
    found = dc.LoyaltyBounds(law, **NONE, assume=A.MATR()).fit(1, period=2, **options)
    expected = by_enumeration(law, lambda y, u: score(u[2]), matr)
    np.testing.assert_allclose(ends(found), expected, atol=1e-6)
    if options["target"] == "effect":
        assert found.lower == pytest.approx(0, abs=1e-7)  # MATR binds


def test_outer_bounds_against_two_tables_written_out():
    law = dict.fromkeys([(1, 1, 0, 1), (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (1, 1, 1, 1)], 0.2)
    maps = list(product(range(2), repeat=2))
    cells = [(y, u, v) for y in range(2) for u in maps for v in maps]  # a start and two types

    def law_of(key):
        keys = [key(y, u, v) for y, u, v in cells]
        return np.array([[k == one for k in keys] for one in sorted(set(keys))], float)

    stretch, none = law_of(lambda y, u, v: (y, u[y], v[u[y]])), np.zeros((8, 32))
    types = law_of(lambda y, u, v: (u, v))
    overlap = [law_of(lambda y, u, v: (u[y], v)), -law_of(lambda y, u, v: (y, u))]
    rows = np.block([[stretch, none], [none, stretch], [types, -types], overlap])
    seen = [
        sum(q for path, q in law.items() if path[t : t + 3] == s)
        for t in (0, 1)
        for s in product(range(2), repeat=3)
    ]
    first, second = (np.array([cell[k] == (0, 1) for cell in cells]) / 3 for k in (1, 2))
    cost, limits = np.r_[first + second, second], np.r_[seen, np.zeros(24)]
    expected = [side * linprog(side * cost, A_eq=rows, b_eq=limits).fun for side in (1, -1)]
    outer = dc.LoyaltyBounds(law, mts=False, mtr=False, formulation="outer", length=2).fit(0)
    np.testing.assert_allclose(ends(outer), expected, atol=1e-7)


def test_unavailable_brands_are_not_potential_outcomes():
    law = {(0, 0, 0): 3, (0, 0, 1): 2, (1, 1, 1): 2, (2, 0, 0): 1, (1, 2, 2): 2}
    paths = [path for path, times in law.items() for _ in range(times)]
    df = pd.DataFrame({"id": np.arange(10).repeat(3), "choice": np.ravel(paths)})
    offered = np.ones((10, 3, 3), dtype=int)
    offered[:3, 2, 1:] = offered[5:7, 1, 0] = 0
    df[["on.0", "on.1", "on.2"]] = offered.reshape(30, 3)

    def allowed(y, u):
        return (y != (0, 0, 0) or not any(u[2])) and (y != (1, 1, 1) or 0 not in u[1])

    law = {path: times / 10 for path, times in law.items()}
    found = dc.LoyaltyBounds(dc.Panel.from_wide(df, available="on"), 2, **NONE).fit(0)
    np.testing.assert_allclose(ends(found), by_enumeration(law, loyal, allowed=allowed), atol=1e-7)
    assert found.upper == pytest.approx(by_enumeration(law, loyal)[1] - 0.25)


def test_weights_act_as_copies():
    df = purchases(120)[["id", "t", "choice"]].assign(w=lambda df: 1 + df["id"] % 2)
    copies = pd.concat([df, df[df["w"] == 2].assign(id=lambda df: df["id"] + 1000)])
    weighted, copied, plain = (
        ends(dc.LoyaltyBounds(panel, 4, ["a"]).fit("a", "repeat"))
        for panel in (
            dc.Panel.from_wide(df, time="t", weights="w"),
            dc.Panel.from_wide(copies, time="t"),
            dc.Panel.from_wide(df, time="t"),
        )
    )
    np.testing.assert_allclose(weighted, copied, atol=1e-7)
    assert not np.allclose(weighted, plain, atol=1e-3)


def test_paths_skip_no_purchase_and_never_cross_a_break():
    rows = {1: "aab-b", 2: "abaXbb", 3: "abXab", 4: "---"}
    df = pd.DataFrame([(i, c) for i, s in rows.items() for c in s], columns=["id", "choice"])
    breaks = (df["choice"] == "X").to_numpy()
    panel = dc.Panel.from_wide(df.replace("X", "a"), outside="-").drop(breaks)
    model = dc.LoyaltyBounds(panel, 2, **NONE)
    assert (model.left_out, model.fit("a").nobs) == (2, 2)
    upper = model.by_period("a").to_frame()["upper"]  # the repeat rates of abb and aba
    np.testing.assert_allclose(upper, [0, 0.5], atol=1e-9)


def test_a_covariate_splits_the_households():
    df = purchases(200)[["id", "t", "choice"]].assign(
        rich=lambda df: np.where(df["id"] % 3, "no", "yes")
    )
    model = dc.LoyaltyBounds(dc.Panel.from_wide(df, time="t"), 3, ["a"])
    table = model.table(None, by="rich").to_frame()
    for rich, part in df.groupby("rich"):
        alone = dc.LoyaltyBounds(dc.Panel.from_wide(part, time="t"), 3, ["a"]).fit("a")
        np.testing.assert_allclose(
            table.loc["a", rich, "all households"], [*ends(alone), alone.misfit, alone.nobs]
        )


def test_tables_hold_the_single_fits():
    panel = dc.Panel.from_wide(purchases())
    table = dc.LoyaltyBounds(panel, 3, ["a", "c"]).table("repeat", binary=True)
    assert [brand for brand, _ in table.results] == ["a", "c"]
    model = dc.LoyaltyBounds(panel, 3, ["c"])
    assert ends(table.results["c", "repeat buyers"]) == ends(model.fit("c", "repeat"))
    steps = model.narrowing("c").to_frame().droplevel("among")
    assert list(steps.index) == ["none", "+ MTR", "+ ST(1)", "+ MTS"]
    assert list(steps.iloc[-1, :2]) == pytest.approx(ends(model.fit("c")))
    assert list(steps.iloc[0, :2]) == ends(dc.LoyaltyBounds(panel, 3, ["c"], **NONE).fit("c"))


def test_an_empty_group_is_named():
    model = dc.LoyaltyBounds({"aab": 0.5, "aaa": 0.5}, **NONE)
    with pytest.raises(dc.IdentificationError, match="'b' has no repeat buyers in period 1"):
        model.fit("b", "repeat")
    table = model.table()
    assert table.to_frame().loc["b", "repeat buyers"].isna().all()
    assert "no repeat buyers" in repr(table)
    table.plot().figure.canvas.draw()


def test_another_solver_agrees():
    model = dc.LoyaltyBounds(dc.Panel.from_wide(purchases()), 4, ["a"])
    np.testing.assert_allclose(
        ends(model.fit("a", solver="clarabel")), ends(model.fit("a")), atol=1e-5
    )


@pytest.mark.parametrize(
    ("specification", "fit", "error", "message"),
    [
        ({"periods": 8}, {}, dc.DataError, "no household has more than 8"),
        ({"periods": 0}, {}, dc.OptionError, "periods"),
        ({"periods": 2}, {}, dc.OptionError, r"ST\(1\) says nothing"),
        ({"keep": ["z"]}, {}, dc.OptionError, "keep='z'"),
        ({"keep": []}, {}, dc.DataError, "at least two brands"),
        ({"stationary": True}, {}, dc.OptionError, "order of stationarity"),
        ({"mts": "yes"}, {}, dc.OptionError, "mts"),
        ({"assume": "TIV"}, {}, dc.OptionError, "assume takes"),
        ({"assume": A.ST(1, 0.1)}, {}, dc.OptionError, "stationary=None"),
        ({"assume": A.MATR()}, {}, dc.OptionError, "mtr=False"),
        ({"assume": A.DSC(), "formulation": "outer"}, {}, dc.OptionError, "'DSC' cannot"),
        ({"assume": A.Restriction(lambda y, u: y(9), at_most=1)}, {}, dc.OptionError, "period 9"),
        ({"length": 3}, {}, dc.OptionError, "formulation='outer'"),
        ({"where": {"price": 1}}, {}, dc.OptionError, "not a covariate"),
        ({"mtr": False, "formulation": "full"}, {}, dc.TooLargeError, "formulation='windowed'"),
        ({}, {"given": "loyal"}, dc.OptionError, "given"),
        ({}, {"period": 6}, dc.OptionError, "period=6"),
        ({}, {"versus": "b"}, dc.OptionError, "versus"),
        ({}, {"tau": -1}, dc.OptionError, "tau"),
        ({}, {"solver": "abacus"}, dc.OptionError, "HIGHS"),
    ],
)
def test_bad_options(specification, fit, error, message):
    with pytest.raises(error, match=message):
        dc.LoyaltyBounds(dc.Panel.from_wide(purchases()), **specification).fit("a", **fit)


@pytest.mark.parametrize(
    "data", [{"ab": 0.5}, {"ab": 1.5, "ba": -0.5}, {"ab": 0.5, "aba": 0.5}, {}, [1], purchases()]
)
def test_bad_probabilities(data):
    with pytest.raises(dc.DataError):
        dc.LoyaltyBounds(data, **NONE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df[df["id"] == 0], "Only one household has 4 purchases"),
        (lambda df: df.assign(choice="a"), "buy only 'a'"),
        (lambda df: df.replace({"choice": {"c": "b"}}), "buys 'c'"),
    ],
)
@pytest.mark.filterwarnings("ignore:Nobody chooses")
def test_degenerate_panels(change, message):
    with pytest.raises(dc.DataError, match=message):
        dc.LoyaltyBounds(dc.Panel.from_wide(change(purchases())), 3)


@pytest.mark.filterwarnings("ignore:Nobody chooses")
def test_the_report_passes_over_a_brand_that_nobody_buys():
    panel = dc.Panel.from_wide(purchases().replace({"choice": {"c": "b"}}))
    assert sorted(bounds_section(panel)[1][0].summary.table.index) == ["a", "b"]


def test_ten_brands_need_keep_but_reach_the_report():
    panel = dc.Panel.from_wide(purchases(brands="abcdefghij")[["id", "t", "choice"]], time="t")
    with pytest.raises(dc.TooLargeError, match="keep="):
        dc.LoyaltyBounds(panel)
    top = panel.alternatives[panel.by_popularity()[0]]
    bounds = dc.LoyaltyBounds(panel, keep=[top]).fit(top)
    assert f"[{bounds.lower:.3f}, {bounds.upper:.3f}]" in bounds_section(panel)[1][0].summary


def test_the_report_has_bounds_or_says_why_not():
    long, short = (dc.Panel.from_wide(purchases(60, periods, "ab")) for periods in (5, 3))
    assert "Share who are loyal" in dc.analyze(long, draws=64).to_html()
    assert "Bounds could not be fitted" in dc.analyze(short, draws=64).to_html()


def test_the_first_purchases_can_be_the_path():
    panel = dc.datasets.catsup()
    first = dc.LoyaltyBounds(panel, 3, ["heinz32"], take="first").fit("heinz32")
    cut = dc.LoyaltyBounds(panel.head(4), 3, ["heinz32"]).fit("heinz32")
    last = dc.LoyaltyBounds(panel, 3, ["heinz32"]).fit("heinz32")
    assert first.upper == cut.upper != last.upper
