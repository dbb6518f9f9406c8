"""Memories, mixtures and learning against direct computation and a simulated truth."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, log_softmax, logsumexp
from simulated import purchases
from simulated_brands import brand_choices, learners

import dynchoice as dc


def wide(df):
    return dc.Panel.from_wide(df, time="t")


def recovers(fit, truth, precision):
    """The truth is not rejected, and that is not for want of precision."""
    return fit.wald_test(truth).pval > 0.001 and fit.std_errors[list(truth)].max() < precision


def test_smoothed_loyalty_stock_and_reference_price_are_recovered():
    rng = np.random.default_rng(0)
    df = brand_choices(np.zeros((500, 2)), 20, rng)
    price, ad = df.filter(like="price").to_numpy().reshape(500, 20, 2), rng.poisson(1, (500, 20, 2))
    stock = lfilter([1], [1, -0.7], ad - 1, axis=1)
    reference = 1 + lfilter([0, 0.6], [1, -0.4], price - 1, axis=1)
    u = -2 * price + 0.3 * stock + 1.5 * reference + rng.gumbel(size=price.shape)
    choice, loyal = np.zeros((500, 20), int), np.zeros((500, 2))
    for t in range(20):
        choice[:, t] = (u[:, t] + 0.4 * loyal).argmax(axis=1)
        loyal = 0.8 * loyal + np.eye(2)[choice[:, t]]
    panel = wide(df.assign(choice=choice.ravel())).assign(ad=ad.reshape(-1, 2))
    fit = dc.Logit(panel, "price + stock(ad) + reference(price)", loyalty="smoothed").fit()
    truth = {"price": -2, "stock(ad)": 0.3, "reference(price)": 1.5, "loyalty": 0.4, "decay": 0.8}
    assert recovers(fit, truth | {"decay[stock(ad)]": 0.7, "decay[reference(price)]": 0.4}, 0.25)


def test_latent_classes_match_a_direct_fit_and_bic_finds_their_number():
    rng = np.random.default_rng(1)
    large = rng.random(400) < 0.65
    df = brand_choices(
        np.outer(np.where(large, -1, 1.5), [0, 1]),
        12,
        rng,
        slope=np.where(large, -1, -3),
        logit=True,
    )
    sign = 2 * df.choice.to_numpy().reshape(400, 12) - 1
    gap = (df["price.1"] - df["price.0"]).to_numpy().reshape(400, 12)

    def joint(b):
        index = b[:2, None, None] + b[2:4, None, None] * gap[:, 1:] + b[4] * sign[:, :-1]
        return -np.logaddexp(0, -sign[:, 1:] * index).sum(axis=2) + np.log(expit([[b[5]], [-b[5]]]))

    direct = minimize(lambda b: -logsumexp(joint(b), axis=0).sum(), [-1, 1.5, -1, -3, 0.5, 0.6])
    model = dc.LatentClassLogit(wide(df), "price", random=["intercepts", "price"], base=0)
    fit = model.fit()
    names = [f"{name}[class {c}]" for name in ("intercept[1]", "price") for c in (1, 2)]
    np.testing.assert_allclose(fit.params[[*names, "loyalty"]], direct.x[:5], atol=1e-4)
    posterior = np.exp(log_softmax(joint(direct.x), axis=0)).T
    np.testing.assert_allclose(fit.class_probabilities(), posterior, atol=1e-4)
    np.testing.assert_allclose(
        fit.posterior_tastes()["price"], posterior @ direct.x[2:4], atol=1e-3
    )
    assert recovers(
        fit, dict(zip([*names, "share[class 1]"], [-1, 1.5, -1, -3, 0.65], strict=True)), 0.3
    )
    assert model.compare_classes(3, starts=3)["bic"].idxmin() == 2


def test_a_lognormal_slope_and_a_factor_are_recovered():
    rng = np.random.default_rng(2)
    tastes = np.outer(rng.normal(size=600), [0, 1.5, -1, 0.7]) - [0, 0.3, 1, 1.3]
    tastes += 0.6 * rng.normal(size=(600, 4))
    slope = -2.5 * np.exp(0.6 * rng.normal(size=600) - 0.18)
    panel = wide(brand_choices(tastes, 12, rng, slope=slope, logit=True))
    fit = dc.MixedLogit(panel, "price", lognormal="price", factors=1, base=0).fit(draws=256)
    truth = {"price": -2.5, "sd[log[price]]": 0.6, "sd[unique]": 0.6, "loyalty": 0.5}
    truth |= {f"loading[intercept[{j}],1]": value for j, value in [(1, 1.5), (2, -1), (3, 0.7)]}
    assert recovers(fit, truth, 0.2)
    slopes = fit.posterior_tastes()["price"]
    assert slopes.max() < 0
    assert np.polyfit(slopes, slope, 1)[0] == pytest.approx(1, abs=0.25)  # truth given its forecast


def test_a_mixture_of_normals_is_recovered():
    rng = np.random.default_rng(3)
    taste = np.where(rng.random(700) < 0.65, rng.normal(-1.5, 0.5, 700), rng.normal(1.8, 0.8, 700))
    panel = wide(brand_choices(np.outer(taste, [0, 1]), 25, rng, logit=True))
    fit = dc.MixedLogit(panel, "price", classes=2, base=0).fit(draws=64, starts=3)
    truth = {"intercept[1][class 1]": -1.5, "intercept[1][class 2]": 1.8, "share[class 1]": 0.65}
    truth |= {"sd[intercept[1]][class 1]": 0.5, "sd[intercept[1]][class 2]": 0.8, "loyalty": 0.5}
    assert recovers(fit, truth, 0.2)


def test_ar1_shocks_under_the_logit_kernel_are_recovered():
    rng = np.random.default_rng(4)
    df = brand_choices(
        np.zeros((600, 3)), 12, rng, slope=-3, shocks=1.5 * np.eye(3), rho=0.8, logit=True
    )
    fit = dc.MixedLogit(wide(df), "price", random=[], ar1=True).fit(draws=128)
    assert recovers(fit, {"price": -3, "loyalty": 0.5, "sd[shock]": 1.5, "rho": 0.8}, 0.25)
    assert dc.Logit(wide(df), "price").fit().conf_int().loc["loyalty", "lower"] > 0.5


def test_chamberlains_terms_remove_the_bias_from_tastes_tied_to_prices():
    rng, df = np.random.default_rng(5), purchases(3000, 3, "ab")
    gap = (df["price.b"] - df["price.a"]).to_numpy().reshape(3000, 3)
    taste = gap @ [2, 0, 1] + rng.normal(size=3000)
    df["choice"] = np.where(
        taste[:, None] - 2 * gap + rng.logistic(size=gap.shape) > 0, "b", "a"
    ).ravel()
    naive, fit = (
        dc.MixedLogit(wide(df), "price", loyalty=None, initial=how).fit(draws=64)
        for how in ("exogenous", "chamberlain")
    )
    truth = {"price": -2, "period1[price]": 2, "period2[price]": 0, "period3[price]": 1}
    assert recovers(fit, truth, 0.15)
    assert naive.params["price"] > -1.6


def test_heckmans_equation_corrects_a_running_start():
    rng = np.random.default_rng(6)
    panel = wide(
        brand_choices([0, 1.5, 1.5] * rng.normal(size=(1500, 3)), 4, rng, logit=True, unseen=20)
    )
    naive, fit = (
        dc.MixedLogit(panel, "price", initial=how, base=0).fit(draws=128)
        for how in ("exogenous", "heckman")
    )
    assert recovers(fit, {"loyalty": 0.5, "price": -1.5, "sd[intercept[1]]": 1.5}, 0.2)
    assert naive.wald_test("loyalty = 0.5").pval < 0.001
    again = dc.MixedLogit(fit.simulate(seed=0), "price", initial="heckman", base=0).fit(draws=128)
    assert again.wald_test(fit.params.to_dict()).pval > 0.001


@pytest.fixture(scope="module")
def learning():
    panel = wide(learners(700, 12, np.random.default_rng(7)))
    return panel, dc.LearningLogit(panel, "price", advertising="ad", base=0).fit(draws=128)


def test_learning_is_recovered(learning):
    truth = {"price": -2, "intercept[1]": -0.4, "intercept[2]": 0.5, "risk_aversion": 0.5}
    truth |= {"sd[prior]": 1.5, "sd[experience]": 1.2, "sd[advertising]": 2}
    assert recovers(learning[1], truth, 0.4)


def test_learning_predictions_multiply_to_the_likelihood(learning):
    panel, fit = learning
    p = fit.predict().to_numpy()
    chosen = p[np.arange(len(p)), panel.choice[panel.last_brand >= 0]]
    assert np.log(chosen).sum() == pytest.approx(fit.loglik, abs=3)


def test_advertising_builds_up(learning):
    _, fit = learning
    short = fit.elasticities("ad").loc[2, 2]
    bump = fit.promotion(2, attribute="ad", to=1, periods=5, shoppers=20_000, std_errors=False)
    assert 0 < short < 0.05
    assert bump.to_frame().loc["later sales", "estimate"] > 1
