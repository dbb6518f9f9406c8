"""The panel probit against statsmodels, SciPy, quadrature and a simulated truth."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist
from scipy.stats import multivariate_normal
from simulated_brands import brand_choices

import dynchoice as dc


def wide(df, **keywords):
    return dc.Panel.from_wide(df, time="t", **keywords)


def test_the_static_binary_probit_matches_statsmodels():
    df = dc.datasets.union().to_wide().assign(one=1)
    peer = sm.Probit(df["union"], df[["married", "educ", "one"]])
    model = dc.PanelProbit(
        dc.datasets.union(), "married:alt + educ:alt", loyalty=None, heterogeneity=None
    )
    fit, plain = model.fit(draws=16, cov="hessian"), peer.fit(disp=0)
    np.testing.assert_allclose(fit.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(fit.cov, plain.cov_params(), rtol=1e-4)
    np.testing.assert_allclose(fit.predict()[1], plain.predict(), atol=1e-7)
    assert fit.loglik == pytest.approx(plain.llf, abs=1e-6)


def test_ghk_and_quadrature_agree_with_three_brands():
    rng = np.random.default_rng(0)
    panel = wide(brand_choices(rng.normal(size=(120, 3)) * 0.7, 6, rng))
    model = dc.PanelProbit(panel, "price", heterogeneity="full")
    by_ghk, by_nodes = model.fit(draws=1024), model.fit(method="quadrature", nodes=8)
    assert by_ghk.loglik == pytest.approx(by_nodes.loglik, abs=0.1)
    assert ((by_ghk.params - by_nodes.params).abs() < 0.03 * by_nodes.std_errors).all()
    np.testing.assert_allclose(by_ghk.std_errors, by_nodes.std_errors, rtol=0.02)


@pytest.fixture(scope="module")
def rich():
    """Three brands, everything correlated, a random slope, gaps, and brands not on offer."""
    rng = np.random.default_rng(1)
    tastes = [0, -0.3, -0.8] + rng.normal(size=(500, 2)) @ [[0, 0.8, 0.4], [0, 0, 0.6]]
    shocks = np.array([[0, 0], [1, 0], [-0.3, 1.2]])
    df = brand_choices(
        tastes, 9, rng, slope=rng.normal(-2, 1, 500), decay=0.6, shocks=shocks, rho=0.4
    )
    options = {"loyalty": "smoothed", "heterogeneity": "full", "shocks": "full", "ar1": True}
    return df, dc.PanelProbit(wide(df), "price", random="price", base=0, **options).fit(draws=256)


def test_a_rich_probit_recovers_its_truth(rich):
    truth = {"price": -2, "loyalty": 0.5, "decay": 0.6, "rho": 0.4, "sd[price]": 1}
    truth |= {"sd[intercept[1]]": 0.8, "sd[intercept[2]]": np.hypot(0.4, 0.6), "intercept[2]": -0.8}
    truth |= {
        "sd[shock[2]]": np.hypot(0.3, 1.2),
        "corr[shock[1],shock[2]]": -0.3 / np.hypot(0.3, 1.2),
    }
    assert rich[1].wald_test(truth).pval > 0.001
    assert rich[1].std_errors[["loyalty", "rho"]].max() < 0.1


def covariance(params, names):
    sd = np.array([params.get(f"sd[{a}]", 1.0) for a in names])
    corr = np.array([[params.get(f"corr[{a},{b}]", 0.0) for b in names] for a in names])
    return np.outer(sd, sd) * (corr + corr.T + np.eye(len(names)))


def dense_probability(history, params):
    """One household's probability, from the covariance of all of its utilities."""
    price, stock = history.filter(like="price").to_numpy(), np.zeros(3)
    offered, intercepts = (
        history.filter(like="on.").to_numpy(),
        [0, *params[["intercept[1]", "intercept[2]"]]],
    )
    spell, rows, leads, means = np.cumsum(history.t.diff() != 1).to_numpy(), [], [], []
    for t, y in enumerate(history.choice):
        if t and spell[t] == spell[t - 1]:
            rows.append(t)
            leads.append(
                [np.eye(3)[y] - np.eye(3)[j] for j in range(3) if j != y and offered[t, j]]
            )
            means += [
                *(leads[-1] @ (intercepts + params["price"] * price[t] + params["loyalty"] * stock))
            ]
        else:
            stock = np.zeros(3)
        stock = params["decay"] * stock + np.eye(3)[y]
    z = np.vstack([np.column_stack([price[t], np.eye(3)[:, 1:]]) for t in rows])
    over_time = params["rho"] ** np.abs(np.subtract.outer(rows, rows)) * np.equal.outer(
        spell[rows], spell[rows]
    )
    cov = z @ covariance(params, ["price", "intercept[1]", "intercept[2]"]) @ z.T
    cov += np.kron(over_time, block_diag(0, covariance(params, ["shock[1]", "shock[2]"])))
    lead = block_diag(*leads)
    return multivariate_normal.cdf(means, cov=lead @ cov @ lead.T, abseps=1e-6, rng=0)


def test_likelihood_and_predictions_match_scipy_on_the_dense_covariance(rich):
    df, fit = rich
    df = df[(df.id < 8) & (df.t < 7) & (df.t != 3)].copy()
    for j in range(3):
        df[f"on.{j}"] = (df.choice == j) | ((df.t + df.id) % 5 != j)
    with pytest.warns(dc.DataWarning, match="gap"):
        panel = wide(df, available="on")
    exact = np.log([dense_probability(history, fit.params) for _, history in df.groupby("id")])
    moved = fit.fitted.on(panel)
    draws = moved.model.aim(moved.theta, type(moved.plan)(draws=8192))
    np.testing.assert_allclose(moved.model.evaluate(draws, moved.theta)[0], exact, atol=0.01)
    p, explained = fit.predict(panel).to_numpy(), panel.last_brand >= 0
    chosen = np.log(p[np.arange(len(p)), panel.choice[explained]])
    np.testing.assert_allclose(np.bincount(panel.household[explained], chosen), exact, atol=0.1)
    assert (p[~panel.available[explained]] == 0).all()


def test_a_probit_simulates_its_own_predictions(rich):
    _, fit = rich
    panel = fit.simulate(seed=0)
    explained = panel.last_brand >= 0
    surprise = np.eye(3)[panel.choice[explained]] - fit.predict(panel).to_numpy()
    tells = [np.eye(3)[panel.last_brand[explained]], panel.values("price")[explained], *np.eye(3)]
    scores = np.column_stack([(surprise * tell).sum(axis=1) for tell in tells])
    assert (np.abs(scores.sum(axis=0)) < 3.5 * np.linalg.norm(scores, axis=0)).all()


def test_posterior_tastes_and_the_map_follow_from_the_estimates(rich):
    _, fit = rich
    means, spreads = fit.posterior_tastes(), fit.posterior_tastes(statistic="sd")
    np.testing.assert_allclose(means.mean(), fit.params[means.columns], atol=0.01)
    total = np.sqrt(means.var(ddof=0) + (spreads**2).mean())
    np.testing.assert_allclose(total, fit.params[[f"sd[{name}]" for name in means]], rtol=0.02)
    for of, name in [("tastes", "intercept"), ("shocks", "shock")]:
        cov = covariance(fit.params, [f"{name}[1]", f"{name}[2]"])
        distances = np.sqrt([cov[0, 0], cov[1, 1], cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]])
        np.testing.assert_allclose(pdist(fit.market_map(of).to_frame()), distances)


def test_heckman_corrects_a_running_start_with_persistent_shocks():
    rng = np.random.default_rng(2)
    panel = wide(
        brand_choices([0, 1] * rng.normal(size=(2500, 2)), 5, rng, loyalty=0.3, rho=0.4, unseen=20)
    )
    naive, joint = (
        dc.PanelProbit(panel, "price", ar1=True, initial=how, base=0).fit(draws=64, starts=1)
        for how in ("exogenous", "heckman")
    )
    truth = {"price": -1.5, "loyalty": 0.3, "rho": 0.4, "sd[intercept[1]]": 1}
    assert naive.wald_test(truth).pval < 0.001 < joint.wald_test(truth).pval


def test_a_discrete_mixture_of_probits_recovers_its_classes():
    rng = np.random.default_rng(3)
    tastes = np.where(rng.random((400, 1)) < 0.7, [0, -0.8], [0, 1.0])
    model = dc.PanelProbit(
        wide(brand_choices(tastes, 8, rng)), "price", heterogeneity=None, classes=2, base=0
    )
    truth = {"intercept[1][class 1]": -0.8, "intercept[1][class 2]": 1, "share[class 1]": 0.7}
    assert model.fit(method="quadrature").wald_test(truth | {"loyalty": 0.5}).pval > 0.001
