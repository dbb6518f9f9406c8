"""The logit models against reference values, statsmodels, quadrature and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp
from simulated import purchases
from statsmodels.discrete.conditional_models import ConditionalLogit

import dynchoice as dc

CRACKER = "I(price / 100) + disp + feat"


def test_yogurt_reference():
    fit = dc.Logit(dc.datasets.yogurt(), "price + feat", loyalty=None).fit()
    assert fit.params[["price", "feat"]].tolist() == pytest.approx([-0.366584, 0.491434], abs=1e-6)
    assert (fit.loglik, fit.nobs) == (pytest.approx(-2656.8879, abs=1e-4), 2412)


def test_cracker_reference():
    fit = dc.Logit(dc.datasets.cracker(), CRACKER).fit()
    assert fit.params.iloc[:4].tolist() == pytest.approx(
        [-3.5789, 0.1746, 0.7362, 2.0555], abs=1e-4
    )
    assert (fit.loglik, fit.nobs) == (pytest.approx(-2100.6300, abs=1e-4), 3292 - 136)


@pytest.mark.parametrize("seed", range(3))
def test_cracker_mixed_reference(seed):
    fit = dc.MixedLogit(dc.datasets.cracker(), CRACKER, base="private").fit(draws=1000, seed=seed)
    assert fit.params["I(price / 100)"] == pytest.approx(-4.6, abs=0.05)
    assert fit.params["loyalty"] == pytest.approx(0.50, abs=0.01)
    assert fit.loglik == pytest.approx(-1686, abs=1.5)


def test_binary_logit_and_both_covariances_match_statsmodels():
    df = dc.datasets.union().to_wide()
    df = df.assign(sign=2 * df.groupby("nr")["union"].shift() - 1, one=1).dropna()
    peer = sm.Logit(df["union"], df[["married", "sign", "one"]])
    model = dc.Logit(dc.datasets.union(), "married:alt", base=0)
    plain = peer.fit(disp=0)
    np.testing.assert_allclose(model.fit().params, plain.params, rtol=1e-7)
    np.testing.assert_allclose(model.fit(cov="hessian").cov, plain.cov_params(), rtol=1e-4)
    clustered = peer.fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": df["nr"], "use_correction": False}
    )
    np.testing.assert_allclose(model.fit().cov, clustered.cov_params() * 545 / 544, rtol=1e-4)


def test_availability_and_no_purchase_match_statsmodels():
    df = purchases(60, outside=True)
    df["last"] = (
        df.choice.mask(df.choice == "none").groupby(df.id).transform(lambda s: s.ffill().shift())
    )
    long = pd.concat(df.assign(alt=b, price=df.get(f"price.{b}", 0.0)) for b in [*"abc", "none"])
    long["chosen"] = long.choice == long.alt
    long = long[
        long.chosen | (long.alt == "none") | (np.random.default_rng(0).random(len(long)) < 0.7)
    ]
    panel = dc.Panel.from_long(
        long[["id", "t", "alt", "chosen", "price"]], time="t", outside="none"
    )
    long = long.dropna(subset="last")
    x = np.column_stack([long.price, long.alt == long["last"], *(long.alt == b for b in "abc")])
    peer = ConditionalLogit(long.chosen.to_numpy(int), x, groups=long.index).fit(method="newton")
    fit = dc.Logit(panel, "price").fit()
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-5)
    assert (fit.predict().to_numpy() > 0).sum() == len(long)


def quadrature_loglik(df, price, loyalty, intercept, sd_price, sd_intercept, rho):
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    u, v = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    slope, shift = (
        price + sd_price * u,
        intercept + sd_intercept * (rho * u + np.sqrt(1 - rho**2) * v),
    )
    sign = np.where(df.choice == "b", 1, -1).reshape(df.id.nunique(), -1, 1)
    gap = (df["price.b"] - df["price.a"]).to_numpy().reshape(sign.shape)
    index = shift + slope * gap[:, 1:] + loyalty * sign[:, :-1]
    log_l = -np.logaddexp(0, -sign[:, 1:] * index).sum(axis=1)
    return logsumexp(log_l, b=np.outer(weights, weights).ravel() / (2 * np.pi), axis=1).sum()


def test_correlated_slope_is_the_maximum_of_the_likelihood_by_quadrature():
    rng, df = np.random.default_rng(0), purchases(300, 10, "ab")
    u, v = rng.normal(size=(2, 300))[:, df.id]
    index = (-3 + 2 * u) * (df["price.b"] - df["price.a"]) + 0.6 * u + 0.8 * v
    df["choice"] = np.where(index + rng.logistic(size=len(df)) > 0, "b", "a")
    model = dc.MixedLogit(
        dc.Panel.from_wide(df), "price", random=["price", "intercepts"], correlated=True, base="a"
    )
    fit = model.fit(draws=4096, cov="hessian")
    theta, steps = fit.params.to_numpy(), np.diag(0.05 * fit.std_errors)

    def exact(at):
        return quadrature_loglik(df, *at)

    assert fit.loglik == pytest.approx(exact(theta), abs=0.05)
    gradient = np.array([exact(theta + s) - exact(theta - s) for s in steps]) / (2 * np.diag(steps))
    assert np.abs(fit.cov @ gradient / fit.std_errors).max() < 0.02
    curvature = np.array([exact(theta + s) + exact(theta - s) - 2 * exact(theta) for s in steps])
    np.testing.assert_allclose(
        -curvature / np.diag(steps) ** 2, np.diag(np.linalg.inv(fit.cov)), rtol=0.02
    )
    assert (
        fit.wald_test(dict(zip(fit.params.index, [-3, 0, 0, 2, 1, 0.6], strict=True))).pval > 0.001
    )


def test_wooldridge_matches_a_direct_binary_fit():
    df = dc.datasets.union().to_wide()
    y, married = (df[name].to_numpy(float).reshape(545, 8) for name in ("union", "married"))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def minus_loglik(b):
        fixed = b[0] * married[:, 1:] + b[1] * y[:, :-1] + b[2] * y[:, :1] + b[4]
        index = (fixed + b[3] * married[:, 1:].mean(axis=1, keepdims=True))[..., None] + b[
            5
        ] * nodes
        log_l = -np.logaddexp(0, (1 - 2 * y[:, 1:, None]) * index).sum(axis=1)
        return -logsumexp(log_l, b=weights / weights.sum(), axis=1).sum()

    direct = minimize(minus_loglik, [0, 1, 1, 0, -2, 1])
    fit = dc.MixedLogit(dc.datasets.union(), "married:alt", initial="wooldridge").fit(draws=4096)
    assert fit.loglik == pytest.approx(-direct.fun, abs=0.05)
    ours = fit.params[
        ["married:alt[1]", "loyalty", "initial", "mean[married:alt[1]]", "sd[intercept[1]]"]
    ]
    np.testing.assert_allclose(ours * [1, 2, 2, 1, 1], direct.x[[0, 1, 2, 3, 5]], atol=0.005)


def test_correlated_intercepts_do_not_depend_on_the_base():
    panel = dc.Panel.from_wide(purchases(200, 10))
    a, c = (dc.MixedLogit(panel, "price", correlated=True, base=b).fit() for b in "ac")
    assert a.loglik == pytest.approx(c.loglik, abs=0.1)
    np.testing.assert_allclose(
        a.params[["price", "loyalty"]], c.params[["price", "loyalty"]], atol=0.003
    )


def test_histories_too_long_for_a_float_product():
    fit = dc.MixedLogit(dc.Panel.from_wide(purchases(25, 1500)), "price", correlated=True).fit(
        draws=4096
    )
    assert fit.wald_test("price = -1.5, loyalty = 0.6").pval > 0.001


@pytest.mark.parametrize("model", [dc.Logit, dc.MixedLogit])
def test_a_weight_of_two_is_a_duplicated_household(model):
    df = purchases()
    twice = pd.concat([df, df[df.id < 50].assign(id=lambda d: d.id + 1000)])
    weighted = dc.Panel.from_wide(df.assign(w=np.where(df.id < 50, 20, 10)), weights="w")
    expected = model(dc.Panel.from_wide(twice), "price").fit().params
    np.testing.assert_allclose(model(weighted, "price").fit().params, expected, atol=1e-3)
    with pytest.warns(dc.DataWarning, match="sampling weights"):
        model(weighted, "price").fit(cov="hessian")


def test_bootstrap_agrees_with_clustering_for_any_number_of_workers():
    model = dc.Logit(dc.datasets.catsup(), "price + feat")
    serial, parallel = (model.fit(cov="bootstrap", resamples=300, n_jobs=n) for n in (1, 2))
    np.testing.assert_allclose(serial.cov, parallel.cov, rtol=1e-9)
    np.testing.assert_allclose(serial.std_errors, model.fit().std_errors, rtol=0.15)


def test_mixed_bootstrap_agrees_with_clustering():
    model = dc.MixedLogit(dc.Panel.from_wide(purchases(200, 8, "ab")), "price")
    resampled = model.fit(draws=128, cov="bootstrap", resamples=150)
    np.testing.assert_allclose(resampled.std_errors, model.fit(draws=128).std_errors, rtol=0.2)


@pytest.fixture(scope="module")
def mixed():
    panel = dc.Panel.from_wide(purchases(400, 12, "ab", outside=True), outside="none")
    return panel, dc.MixedLogit(panel, "log(price)", initial="wooldridge").fit()


def test_mixed_predictions_multiply_to_the_likelihood(mixed):
    panel, fit = mixed
    p = fit.predict().to_numpy()
    assert np.log(p[np.arange(len(p)), panel.choice[panel.last_brand >= 0]]).sum() == pytest.approx(
        fit.loglik, abs=1
    )
    pd.testing.assert_frame_equal(fit.predict(panel), fit.predict())


def test_mixed_elasticities_have_their_signs_and_add_up(mixed):
    _, fit = mixed
    elasticities = fit.elasticities()
    assert (np.sign(elasticities.to_numpy()) == [[-1, 1], [1, -1], [1, 1]]).all()
    np.testing.assert_allclose(fit.predict().mean() @ elasticities, 0, atol=1e-7)


def test_refitting_a_mixed_simulation_recovers_its_parameters():
    panel, options = dc.datasets.catsup(), {"random": ["intercepts", "price"], "base": "heinz32"}
    truth = dc.MixedLogit(panel, "price + feat", **options).fit()
    again = dc.MixedLogit(truth.simulate(seed=1), "price + feat", **options).fit()
    assert again.wald_test(truth.params.to_dict()).pval > 0.001
    assert not np.array_equal(truth.simulate(seed=1).choice, truth.simulate(seed=2).choice)


def test_prediction_keeps_the_fitted_centre_and_categories():
    df = purchases().assign(region=lambda d: np.where(d.id % 2, "north", "south"))
    fit = dc.Logit(dc.Panel.from_wide(df), "scale(price) + region:alt").fit()
    part = dc.Panel.from_wide(df[df.region == "south"].head(80))
    pd.testing.assert_frame_equal(fit.predict(part), fit.predict().loc[part.households.tolist()])
    with pytest.raises(dc.DataError, match="west"):
        fit.predict(dc.Panel.from_wide(df.assign(region="west")))


def test_prices_by_brand_and_no_intercepts():
    df = purchases()
    fit = dc.Logit(dc.Panel.from_wide(df), "0 + price:alt", loyalty=None).fit()
    assert fit.params.index.tolist() == [f"price:alt[{b}]" for b in "abc"]
    v = df.filter(like="price").to_numpy() * fit.params.to_numpy()
    assert fit.loglik == pytest.approx(log_softmax(v, axis=1)[pd.get_dummies(df.choice)].sum())
