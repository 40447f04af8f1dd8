"""Intervals, comparisons and remedies where the likelihood has a runaway or several peaks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimates import boundaries, found
from samples import RICE
from scipy import optimize, stats

import bayes_sfa as sfa
from bayes_sfa.messages import Call, Option

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")


@pytest.fixture(scope="module")
def runaway():
    """Simulated rows of which one group has no inefficiency, so that its log scale has no lower bound."""
    noise, slack = np.random.default_rng(0).standard_normal((2, 400))
    group = np.arange(400) % 2
    data = pd.DataFrame({"y": 0.2 * noise - 0.6 * np.abs(slack) * (1 - group), "group": group})
    fit = sfa.Frontier("y ~ group", data, inefficiency="group").fit_mle()
    assert found(fit, "runaway").values["parameters"] == ["delta[group]"]
    return fit


@pytest.fixture(scope="module")
def rice_fits(rice):
    return {name: sfa.Frontier(data=rice, endogeneity=name, **RICE).fit_mle() for name in ("none", "noise", "both")}


@pytest.mark.parametrize("method", ["profile", "score"])
@pytest.mark.parametrize("stopped_at", [-25.0, -150.0])
def test_a_runaways_interval_ends_where_the_likelihood_falls_wherever_the_search_stopped(runaway, method, stopped_at):
    data, best = runaway.model.data, runaway._fit.optimum
    theta = np.where(runaway._fit.layout.index == "delta[group]", stopped_at, best.theta)
    fit = sfa.Estimate(runaway.model, replace(runaway._fit, optimum=replace(best, theta=theta)))
    row = fit.intervals(method, params="delta", progressbar=False).iloc[0]

    def loss(p):
        u = p[2] * np.exp(row["upper"] * data.group)
        return -stats.skewnorm.logpdf(data.y, -u / p[3], p[0] + p[1] * data.group, np.hypot(u, p[3])).sum()

    assert row["lower"] == -np.inf and np.isfinite(row["upper"])
    held = optimize.minimize(loss, [0, 0, 0.6, 0.2], bounds=[(-1, 1)] * 2 + [(0.05, 2)] * 2)
    assert 2 * (fit.loglik + held.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)
    assert ("from the profile" in row["note"]) == (method == "score")


@pytest.mark.parametrize("method", ["profile", pytest.param("score", marks=pytest.mark.slow)])
def test_an_interval_reaches_the_higher_limit_and_the_rival_peak(rice_fits, method):
    local, limit = (
        rice_fits[name].intervals(method, params="delta[bimas]", progressbar=False).iloc[0]
        for name in ("noise", "both")
    )
    assert local["upper"] == limit["upper"] == np.inf
    assert limit["lower"] < rice_fits["noise"].params["delta[bimas]"]


def test_a_runaway_is_at_no_maximum_though_its_search_ended(runaway, rice_fits):
    assert runaway.converged and not runaway._fit.at_maximum and rice_fits["none"]._fit.at_maximum


def test_compare_says_which_likelihoods_are_peaks_and_gives_the_tests_own_ratio(rice_fits):
    notes = sfa.compare(rice_fits).xs("note", axis=1, level=1).loc["log-likelihood"]
    assert "degenerate limit, not a maximum" in notes["both"] and "a local peak" in notes["none"]
    for name, test in (("none", "exogeneity"), ("noise", "rho_u")):
        assert f"likelihood ratio of {rice_fits['both'].test(test).statistic:.2f}" in notes[name]


def test_compare_has_no_notes_on_regular_nested_fits_and_no_aic_for_a_mode(runaway):
    data = runaway.model.data.query("group == 0").assign(x=np.arange(200) % 7)
    small, large = (sfa.Frontier(formula, data) for formula in ("y ~ 1", "y ~ x"))
    fits = {"small": small.fit_mle(), "large": large.fit_mle(), "flat": large.replace(priors="flat").fit_map()}
    table = sfa.compare(fits | {"mode": large.fit_map()})
    assert [name for name, column in table.columns if column == "note"] == ["mode"]
    assert table.xs("estimate", axis=1, level=1).loc["AIC"].isna().tolist() == [False, False, False, True]
    other = sfa.compare({"all": fits["small"], "some": small.replace(data=data[:150]).fit_mle()})
    assert "not comparable with 'some': the rows differ" in other.loc["AIC", ("all", "note")]


def test_a_mode_is_not_sent_to_a_profile_nor_flat_priors_to_the_sampler(runaway):
    data = sfa.simulate_paper(400, rho_u=0.99, random_seed=0)
    keen = {"rho_u": sfa.Prior("Beta", alpha=20, beta=1)}
    mode = sfa.Frontier("y ~ x1 + x2 + d", data, treatment="d ~ x1 + x2 + w1 + w2", priors=keen).fit_map()
    calls = [part for part in boundaries(mode)["rho_u_one"].remedy.parts if isinstance(part, Call)]
    assert calls == [Call("sample")]
    flat = runaway.model.replace(priors="flat").fit_map()
    assert Option("priors", "flat") in found(flat, "runaway").remedy.parts
