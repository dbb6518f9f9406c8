"""The stationary start of the myopic logits, against its definition and simulated shoppers."""

import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dynchoice as dc
from dynchoice.core.errors import OptionError
from dynchoice.tastes.mixing import Plan

BRANDS, LABELS = ["a", "b", "c"], ["a", "b", "c", "none"]
PRICES, STOCKED = [f"price.{b}" for b in BRANDS], [f"stocked.{b}" for b in BRANDS]
COEFFICIENTS = ["price", "loyalty", *(f"intercept[{b}]" for b in BRANDS)]
MEANS = np.array([-1.5, 1.2, 0.5, 0.2, -0.2])
# Each row holds three prices, and then which brands are stocked.
MENU = np.array(
    [
        [1.0, 1.0, 1.0, 1, 1, 1],
        [0.4, 1.2, 1.0, 1, 1, 1],
        [1.3, 0.5, 0.9, 1, 1, 1],
        [1.1, 1.4, 0.3, 1, 1, 1],
        [1.0, 0.8, 1.5, 0, 1, 1],
        [0.7, 1.0, 1.0, 1, 1, 0],
    ]
)


def from_menu(n, rng):
    return MENU[rng.integers(len(MENU), size=n)]


def sometimes_bare(n, rng):
    return from_menu(n, rng) * (rng.random((n, 1)) > 0.1)


def at_any_price(n, rng):
    return np.hstack([rng.uniform(0.3, 1.7, (n, 3)), rng.random((n, 3)) < 0.9])


def shop(own, periods, rng, offers=from_menu):
    """Choices after a hundred unrecorded periods, by households with these coefficients."""
    n, frames = len(own), []
    last = np.zeros(n, int)
    for t in range(-100, periods):
        offer = offers(n, rng)
        v = own[:, :1] * offer[:, :3] + own[:, 1:2] * np.eye(3)[last] + own[:, 2:]
        v = np.pad(np.where(offer[:, 3:] > 0, v, -np.inf), [(0, 0), (0, 1)])
        choice = (v + rng.gumbel(size=v.shape)).argmax(axis=1)
        if t >= 0:
            frame = pd.DataFrame(offer, columns=PRICES + STOCKED)
            frames.append(frame.assign(id=range(n), t=t, choice=np.take(LABELS, choice), last=last))
        last = np.where(choice < 3, choice, last)
    return pd.concat(frames).sort_values(["id", "t"], ignore_index=True)


def as_panel(frame, **keywords):
    roles = {"time": "t", "outside": "none", "available": "stocked", "gaps": "break"}
    return dc.Panel.from_wide(frame.drop(columns="last"), alternatives=LABELS, **roles, **keywords)


@cache
def records():
    """Short weighted records with gaps, stock-outs, bare shelves, and households that never buy."""
    rng = np.random.default_rng(0)
    own = MEANS + [0.5, 0.8, 1.2, 1.0, 0.0] * rng.normal(size=(250, 5))
    own[:80, 2:] -= 1.5
    frame = shop(own, 12, rng, sometimes_bare)
    long_gap = (frame["id"] % 4 == 0) & frame["t"].between(3, 3 + frame["id"] % 7)
    return frame[(rng.random(len(frame)) > 0.15) & ~long_gap].assign(
        weight=lambda f: 1.0 + f["id"] % 3
    )


def with_a_brand(frame):
    return frame[frame[STOCKED].any(axis=1)]


def after_each_brand(own, offer):
    """Probabilities as types by last brands by alternatives."""
    v = (own[:, :1] * offer[:3] + own[:, 2:])[:, None] + own[:, 1, None, None] * np.eye(3)
    odds = np.dstack([np.exp(v) * offer[3:], np.ones((len(own), 3))])
    return odds / odds.sum(axis=2, keepdims=True)


def one_period(own, offers, chances):
    """The chain of last brands, as types by brands by brands."""
    moves = sum(f * after_each_brand(own, offer) for offer, f in zip(offers, chances, strict=True))
    return moves[..., :3] + moves[..., 3:] * np.eye(3)


def steady_state(own, offers, chances):
    balance = (one_period(own, offers, chances) - np.eye(3)).swapaxes(1, 2)
    balance[:, 0] = 1.0
    return np.linalg.inv(balance)[..., 0]


def menu_chances(frame):
    totals = frame.groupby(PRICES + STOCKED)["weight"].sum()
    return np.array(totals.index.tolist()), totals.to_numpy() / totals.sum()


def by_enumeration(frame, own, mass, usual):
    """Each row's probabilities given the earlier rows, and each household's posterior types."""
    steady, predicted, posteriors = steady_state(own, *usual), [], []
    step = one_period(own, *usual)
    for _, record in frame.groupby("id"):
        joint, previous = (
            mass[:, None] * steady,
            record["t"].min(),
        )  # of the type and the last brand
        offers = record[PRICES + STOCKED].to_numpy()
        for t, choice, offer in zip(record["t"], record["choice"], offers, strict=True):
            for _ in range(previous + 1, t):
                joint = np.einsum("cl,clj->cj", joint, step)
            p, y, previous = after_each_brand(own, offer), LABELS.index(choice), t
            predicted.append(np.einsum("cl,clj->j", joint, p))
            joint = joint * p[..., y] / predicted[-1][y]
            if choice != "none":
                joint = np.outer(joint.sum(axis=1), np.eye(3)[y])
        posteriors.append(joint.sum(axis=1))
    return np.array(predicted), np.array(posteriors)


def log_likelihood(frame, predicted):
    chosen = predicted[np.arange(len(frame)), frame["choice"].map(LABELS.index)]
    return frame["weight"] @ np.log(chosen) / frame.groupby("id")["weight"].first().mean()


def two_normals(params, names, suffix=""):
    """Gauss-Hermite nodes and weights for two random coefficients."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    normal = np.array([*product(nodes, nodes)])
    rho = params.get(f"corr[{names[0]},{names[1]}]", 0.0)
    normal[:, 1] = rho * normal[:, 0] + np.sqrt(1 - rho**2) * normal[:, 1]
    own = np.tile([params.get(k + suffix, params[k]) for k in COEFFICIENTS], (len(normal), 1))
    for name, values in zip(names, normal.T, strict=True):
        if (sd := params.get(f"sd[log[{name}]]")) is None:
            own[:, COEFFICIENTS.index(name)] += params.get(f"sd[{name}]{suffix}", 0.0) * values
        else:
            own[:, COEFFICIENTS.index(name)] *= np.exp(sd * values - sd**2 / 2)
    return own, np.outer(weights, weights).ravel() / (2 * np.pi)


def types_of(fit, names=()):
    """The fit's distribution of coefficients, as points and their masses."""
    params = fit.params
    if names:
        return two_normals(params, names)
    suffixes = ["[class 1]", "[class 2]"] if "share[class 1]" in params else [""]
    own = [[params.get(k + s, params[k]) for k in COEFFICIENTS] for s in suffixes]
    return np.array(own), np.array([params.get(f"share{s}", 1.0) for s in suffixes])


# Each model's class, its options, and the coefficients that have a normal part.
MODELS = {
    "pooled": (dc.Logit, {}, ()),
    "classes": (dc.LatentClassLogit, {"random": ["intercepts", "loyalty", "price"]}, ()),
    "intercepts": (dc.MixedLogit, {}, ("intercept[a]", "intercept[b]")),
    "correlated": (dc.MixedLogit, {"correlated": True}, ("loyalty", "intercept[a]")),
    "log-normal": (dc.MixedLogit, {"lognormal": ["price", "loyalty"]}, ("price", "loyalty")),
}


def model_of(name, panel):
    kind, options, normal = MODELS[name]
    random = {"random": normal} if normal else {}
    return kind(panel, "price", initial="stationary", **options, **random)


@cache
def fit_of(name):
    model = model_of(name, as_panel(records(), weights="weight"))
    return model.fit(draws=2000) if MODELS[name][2] else model.fit()


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_predictions_and_tastes_match_enumeration(name):
    fit, frame, normal = fit_of(name), records(), MODELS[name][2]
    own, mass = types_of(fit, normal)
    predicted, posteriors = by_enumeration(frame, own, mass, menu_chances(frame))
    error = 0.01 if normal else 1e-9  # of simulation, or of rounding
    assert_allclose(fit.loglik, log_likelihood(frame, predicted), rtol=0, atol=20 * error)
    assert_allclose(fit.predict()[LABELS], predicted, atol=error)
    if name != "pooled":
        tastes = fit.posterior_tastes()
        expected = pd.DataFrame(posteriors @ own, columns=COEFFICIENTS)
        assert_allclose(tastes, expected[tastes.columns], atol=3 * error)
    if name == "classes":
        assert_allclose(fit.class_probabilities(), posteriors, atol=error)


def test_a_forward_looking_buyer_with_no_patience_has_the_same_likelihood():
    panel = as_panel(records(), weights="weight")
    myopic = dc.Logit(panel, "price", initial="stationary").fit()
    options = {"discount": 0, "initial": "stationary", "trip_groups": 1}
    forward = dc.ForwardLookingLogit(panel, "price", **options).fit()
    assert_allclose(forward.loglik, myopic.loglik, rtol=0, atol=1e-7)
    assert_allclose(forward.params[COEFFICIENTS], myopic.params[COEFFICIENTS], atol=1e-5)
    assert_allclose(forward.std_errors[COEFFICIENTS], myopic.std_errors[COEFFICIENTS], rtol=1e-3)


def test_grouped_offers_weigh_odds_by_the_share_on_the_shelf():
    rng = np.random.default_rng(1)
    frame = shop(np.tile(MEANS, (300, 1)), 4, rng, at_any_price).assign(weight=1.0)
    assert not frame[STOCKED].any(axis=1).all()  # on some rows no brand is on offer
    fit = model_of("pooled", as_panel(frame)).fit()
    usual = fit.fitted.index.usual
    assert (usual.on_shelf % 1 > 0).any()
    offers = np.hstack([usual.x[:, :3, 0], usual.on_shelf[:, :3]])
    stocked = frame.loc[frame[STOCKED].any(axis=1), STOCKED]
    assert_allclose(usual.chances @ offers[:, 3:], stocked.mean())
    predicted = by_enumeration(frame, *types_of(fit), (offers, usual.chances))[0]
    assert_allclose(fit.loglik, log_likelihood(frame, predicted), rtol=1e-12)


def test_without_a_no_purchase_choice_the_first_choice_has_the_stationary_law():
    frame = records().query("choice != 'none'").drop(columns=["last", "t"])
    panel = dc.Panel.from_wide(frame, available="stocked", weights="weight")
    fit = dc.Logit(panel, "price", initial="stationary").fit()
    own = np.array(fit.params.reindex(COEFFICIENTS, fill_value=0.0))
    own[2:] += 40  # so that everybody buys
    spells = frame.assign(t=frame.groupby("id").cumcount())
    predicted = by_enumeration(spells, own[None], np.ones(1), menu_chances(frame))[0]
    assert_allclose(fit.predict()[BRANDS], predicted[:, :3], atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (dc.Logit, {"base": "b"}),
        (dc.LatentClassLogit, {"classes": 3, "random": ["intercepts", "loyalty", "price"]}),
        (dc.MixedLogit, {"factors": 1}),
        (dc.MixedLogit, {"random": ["intercepts", "loyalty", "price"], "correlated": True}),
        (dc.MixedLogit, {"lognormal": ["price", "loyalty"]}),
        (dc.MixedLogit, {"random": ["intercepts", "loyalty"], "classes": 2}),
    ],
)
@pytest.mark.parametrize("level", [0.0, -25.0], ids=["usual buyers", "light buyers"])
def test_scores_match_differences(kind, options, level):
    panel = as_panel(records().query("id % 10 == 0"))
    model = kind(panel, "price", initial="stationary", **options)._model
    theta = 0.4 * model.scale * np.random.default_rng(0).normal(size=len(model.scale))
    theta[1] += 1.0
    theta[2:5] += level
    draws = model.aim(theta, Plan(draws=300))  # two blocks
    scores = model.evaluate(draws, theta)[1]
    for k, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (model.evaluate(draws, theta + s)[0] for s in (step, -step))
        assert_allclose(scores[:, k], (up - down) / 2e-5, rtol=1e-5, atol=1e-6)


def test_short_records_recover_the_truth_where_the_exogenous_start_does_not():
    rng = np.random.default_rng(2)
    own = MEANS + [0, 0, 1.2, 1.2, 1.2] * rng.normal(size=(2500, 5))
    panel = as_panel(shop(own, 4, rng, at_any_price))
    fit, naive = (
        dc.MixedLogit(panel, "price", initial=how).fit(draws=128)
        for how in ("stationary", "exogenous")
    )
    truth = dict(zip(COEFFICIENTS, MEANS, strict=True))
    assert fit.wald_test(truth | {f"sd[intercept[{b}]]": 1.2 for b in BRANDS}).pval > 0.001
    assert naive.params["loyalty"] > truth["loyalty"] + 4 * naive.std_errors["loyalty"]


def test_every_row_and_household_is_counted():
    fit, frame = fit_of("pooled"), records()
    never = (frame["choice"] == "none").groupby(frame["id"]).all().sum()
    assert (fit.nobs, fit.n_households) == (len(frame), 250)
    assert fit.facts["Households that never buy, included"] == never > 0
    assert "Rows with no known last brand" not in fit.facts
    assert "stationary start" in str(fit)


def test_new_panels_and_stored_fits_keep_the_usual_offers(tmp_path):
    fit, frame = fit_of("classes"), records()
    dearer = frame.groupby("id").head(1).assign(**{"price.a": 3.0})  # no row follows a purchase
    expected = by_enumeration(dearer, *types_of(fit), menu_chances(frame))[0]
    fit.save(tmp_path / "fit.dynchoice", data=False)
    for kept in (fit, dc.load(tmp_path / "fit.dynchoice"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(kept.predict(as_panel(dearer))[LABELS], expected, atol=1e-9)


def test_a_pending_row_is_predicted_as_if_its_choice_were_known():
    fit, frame = fit_of("classes"), with_a_brand(records())
    hidden = frame.assign(choice=frame["choice"].where(frame.duplicated("id", keep="last")))
    with pytest.warns(UserWarning, match="missing"):
        panel = as_panel(hidden)
    assert_allclose(fit.predict(panel), fit.predict(as_panel(frame)), atol=1e-12)


def test_simulated_spells_open_from_the_stationary_start():
    fit, (offers, chances) = fit_of("classes"), menu_chances(records())
    own, mass = types_of(fit)
    n = 30_000
    frame = pd.DataFrame(np.tile(MENU[1], (2 * n, 1)), columns=PRICES + STOCKED)
    frame = frame.assign(id=frame.index // 2, t=frame.index % 2, choice="a", last=0)
    drawn = fit.simulate(as_panel(frame)).choice.reshape(n, 2)
    p = after_each_brand(own, MENU[1])
    first = mass[:, None, None] * steady_state(own, offers, chances)[..., None] * p
    after_purchase = np.einsum("clj,cjk->jk", first[..., :3], p)
    expected = np.vstack([after_purchase, np.einsum("cl,clk->k", first[..., 3], p)]).ravel()
    found = np.bincount(4 * drawn[:, 0] + drawn[:, 1], minlength=16) / n
    assert (np.abs(found - expected) < 4 * np.sqrt(expected / n)).all()


def test_simulated_shoppers_carry_their_last_brand_across_a_gap():
    fit, usual, n = fit_of("pooled"), menu_chances(records()), 30_000
    own = types_of(fit)[0]
    frame = pd.DataFrame(np.tile(MENU[1], (3 * n, 1)), columns=PRICES + STOCKED)
    frame = frame.assign(id=frame.index // 3, t=np.tile([0, 2, 5], n), choice="a", last=0)
    drawn = fit.simulate(as_panel(frame)).choice.reshape(n, 3)
    p, step = after_each_brand(own, MENU[1])[0], one_period(own, *usual)[0]
    # The chance of each choice and the last brand after it, from each last brand before it.
    moves = np.hstack([p[:, :3, None] * np.eye(3), (p[:, 3:] * np.eye(3))[:, None]])
    joint = np.tensordot(steady_state(own, *usual)[0], moves, 1)
    for missed in (1, 2):
        joint = np.tensordot(joint @ np.linalg.matrix_power(step, missed), moves, 1)
    expected = joint.sum(axis=-1).ravel()
    found = np.bincount(drawn @ [16, 4, 1], minlength=64) / n
    assert (np.abs(found - expected) < 4 * np.sqrt(expected / n)).all()


def test_demand_is_that_of_the_whole_population_in_its_steady_state():
    fit, (offers, chances) = fit_of("classes"), menu_chances(records())
    (own, mass), demand = types_of(fit), fit.demand(std_errors=False)

    def shares(factor):
        moved = offers * [factor, 1, 1, 1, 1, 1]
        p = np.tensordot(chances, [after_each_brand(own, offer) for offer in moved], 1)
        return np.einsum("c,cl,clj->j", mass, steady_state(own, moved, chances), p)[:3]

    assert_allclose(demand.shares(), shares(1.0), atol=0.003)
    assert_allclose(demand.at(factors={"a": 0.6}).shares(), shares(0.6), atol=0.003)
    assert "first purchase" not in str(demand.steady_state())


def test_two_rows_give_the_caused_share_of_shoppers_with_a_long_past():
    rng, n = np.random.default_rng(3), 20_000
    fit = model_of("pooled", as_panel(shop(np.tile(MEANS, (2000, 1)), 2, rng))).fit()
    own, last, second = types_of(fit)[0][0], np.zeros(n, int), np.ones(n, int)
    counts = []
    for _ in range(80):
        offer = from_menu(n, rng)
        v = np.where(offer[:, 3:] > 0, own[0] * offer[:, :3] + own[2:], -np.inf)
        buys = np.log(np.exp(v + own[1] * np.eye(3)[last]).sum(axis=1)) > rng.logistic(size=n)
        u = v + rng.gumbel(size=(n, 3))
        after_last, after_second = (u + own[1] * np.eye(3)[brand] for brand in (last, second))
        choice = after_last.argmax(axis=1)
        caused = (choice == last) & (after_second.argmax(axis=1) != last)
        counts.append([caused[buys].sum(), buys.sum()])
        rival = np.where(np.eye(3)[choice] > 0, -np.inf, u).argmax(axis=1)
        last, second = np.where(buys, choice, last), np.where(buys, rival, second)
    caused, purchases = np.sum(counts[30:], axis=0)
    found = fit.demand(std_errors=False).caused_share().estimate.iloc[0]
    assert_allclose(found, caused / purchases, atol=0.003)


def test_the_short_run_elasticity_is_that_of_the_predictions():
    fit, frame = fit_of("pooled"), records()
    first = frame.groupby("id").head(1)  # so a price moves no later row's evidence

    def sales(factor):
        moved = first.assign(**{"price.a": factor * first["price.a"]})
        return by_enumeration(moved, *types_of(fit), menu_chances(frame))[0].sum(axis=0)[:3]

    found = fit.demand(as_panel(first), std_errors=False).elasticities().estimate
    assert_allclose(found.loc[BRANDS, "a"], np.log(sales(1.001) / sales(0.999)) / 0.002, rtol=1e-4)


def test_tests_of_loyalty_and_of_classes_use_every_row():
    panel = as_panel(records())
    model, static = model_of("pooled", panel), dc.Logit(panel, "price", loyalty=None)
    fit = model.fit()
    assert_allclose(model.likelihood_ratio_test().stat, 2 * (fit.loglik - static.fit().loglik))
    assert_allclose(model.lagged_price_test().stat, static.lagged_price_test().stat)
    classes = model_of("classes", panel)
    table = classes.compare_classes(2, starts=3)
    assert_allclose(table["bic"], [fit.bic, classes.fit(starts=3).bic])


@pytest.mark.parametrize(
    ("kind", "formula", "options", "cause"),
    [
        (dc.Logit, "price", {"loyalty": None}, "loyalty=None"),
        (dc.LatentClassLogit, "price", {"loyalty": "smoothed"}, "loyalty='smoothed'"),
        (dc.Logit, "price + lag(price)", {}, r"lag\(price"),
        (dc.MixedLogit, "price + reference(price)", {}, r"reference\(price"),
        (dc.Logit, "price + since_purchase", {}, "since_purchase"),
        (dc.MixedLogit, "price", {"ar1": True}, "ar1=True"),
        (dc.PanelProbit, "price", {}, "a probit"),
        (dc.LearningLogit, "price", {}, "the learning model"),
        (dc.LearningLogit, "price", {"loyalty": "lag"}, "the learning model"),
    ],
)
def test_what_has_no_chain_of_last_brands_is_refused(kind, formula, options, cause):
    with pytest.raises(OptionError, match=f"initial='stationary' cannot be used with .*{cause}"):
        kind(as_panel(records()), formula, initial="stationary", **options)
