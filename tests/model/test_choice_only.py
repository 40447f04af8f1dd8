"""Rows that count only for their choices: ``missing="choice"``, Greene's selection frontier, and matched models."""

import json

import numpy as np
import pandas as pd
import pytest
from known_truth import FARMS as MODEL
from known_truth import PANEL, villages
from samples import REFERENCE
from scipy import special
from test_against_r import rice_farms

import bayes_sfa as sfa
from bayes_sfa.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")


def survey(n, seed=0):
    """Simulated farms of which the large ones join, and whose luck is correlated with their wish to."""
    size, offer, wish, luck, slack = np.random.default_rng(seed).standard_normal((5, n))
    d = (-0.8 + size + 0.8 * offer + wish > 0) * 1
    y = 1 + 0.6 * size + 0.2 * d + 0.3 * (0.7 * wish + 0.714 * luck) - 0.5 * abs(slack)
    return pd.DataFrame({"y": y, "size": size, "offer": offer, "d": d, "village": np.arange(n) % 50, "simulated": True})


FARMS = survey(1500)
WHOLE = sfa.Frontier("y ~ size + d", FARMS, treatment="d ~ size + offer", endogeneity="noise")


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_greenes_rows_have_the_likelihood_of_sfar_and_the_others_that_of_the_probit():
    case, rice = json.loads((REFERENCE / "r_packages.json").read_text())["greene_ricefarms_d1"], rice_farms()
    treated, params = rice.bimas_any == 1, case["params"]
    data = rice.assign(ln_goutput=rice.ln_goutput.where(treated))
    model = sfa.Frontier(case["formula"], data, treatment=case["treatment"], endogeneity="noise", missing="choice")
    logliks = model.loglik(params)
    assert logliks.index.equals(rice.index) and model.nobs == treated.sum() and model.dropped.empty
    np.testing.assert_allclose(logliks[treated], case["loglik_rows"], atol=1e-6)
    terms = rice.assign(Intercept=1.0)
    index = sum(value * terms[label[6:-1]] for label, value in params.items() if label.startswith("gamma"))
    np.testing.assert_allclose(logliks[~treated], special.log_ndtr(-index[~treated]))
    assert model.fit_mle().loglik >= logliks.sum()  # R's estimates are from two steps


def test_one_groups_frontier_is_corrected_for_selection_and_has_no_effects(tmp_path):
    data = survey(4000).assign(y=lambda rows: rows.y.where(rows.d == 1))
    fit = sfa.Frontier("y ~ size", data, treatment="d ~ size + offer", endogeneity="noise", missing="choice").fit_mle()
    plain = sfa.Frontier("y ~ size", data.dropna()).fit_mle()
    assert abs(fit.params["beta[size]"] - 0.6) < 3 * fit.std_errors["beta[size]"]
    assert plain.params["beta[size]"] < 0.6 - 4 * plain.std_errors["beta[size]"]
    assert fit.efficiency().index.equals(data.dropna().index)
    with pytest.raises(sfa.Error, match="Only the treated have an outcome"):
        fit.effects()
    with pytest.raises(sfa.Error, match="one group's frontier has no effect"):
        fit.model.replace(formula="y ~ size + d")


def test_a_matched_model_is_the_one_whose_unmatched_rows_lack_their_outcome():
    matched = WHOLE.match()
    blanked = WHOLE.replace(data=FARMS.assign(y=FARMS.y.where(matched.matched)), missing="choice")
    assert matched.matched.dtype == bool and WHOLE.matched is None and matched.dropped.empty
    assert FARMS.d[matched.matched].mean() == 0.5
    one, other = matched.fit_mle(starts=1), blanked.fit_mle(starts=1)
    np.testing.assert_allclose(one.params, other.params, atol=1e-6)
    assert one.log_likelihood().sum() == pytest.approx(one.loglik)
    assert matched.replace(matching=None).nobs == len(FARMS)


def test_matching_leaves_the_first_stage_as_it_was_where_dropping_the_rows_distorts_it():
    matched, whole = WHOLE.match().fit_mle(starts=1, cluster="village"), WHOLE.fit_mle(starts=1, cluster="village")
    for question in ("first_stage", "first_stage_effects"):
        np.testing.assert_allclose(getattr(matched, question)().astype(float), getattr(whole, question)().astype(float))
    assert matched.test("instruments").statistic == pytest.approx(whole.test("instruments").statistic)
    assert abs(matched.params["gamma[size]"] - 1) < 3 * matched.std_errors["gamma[size]"]
    assert WHOLE.replace(data=FARMS[matched.model.matched]).fit_mle(starts=1).params["gamma[size]"] < 0.4
    benchmarks = matched.model.linear_benchmarks(cluster="village")
    np.testing.assert_allclose(benchmarks.drop("ols_matched"), WHOLE.linear_benchmarks(cluster="village"))


def test_clustered_errors_count_the_rows_without_an_outcome():
    """With no correlation the likelihood splits, and the probit's errors are those of the probit alone."""
    import statsmodels.formula.api as smf

    fit = WHOLE.replace(endogeneity="none").match().fit_mle(starts=1, cluster="village")
    options = {"groups": FARMS.village, "use_correction": False}
    peer = smf.probit("d ~ size + offer", FARMS).fit(disp=0, cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(fit.std_errors.filter(like="gamma"), peer.bse * np.sqrt(50 / 49), rtol=1e-3)


def test_a_panel_keeps_one_choice_for_each_producer_without_any_outcome():
    data = villages(10, 12, 3)
    gaps = data.assign(y=data.y.where((data.farm % 4 > 0) & (data.index % 7 > 0)))
    whole = sfa.Frontier(data=data, **MODEL, **PANEL)
    model = whole.replace(data=gaps, missing="choice")
    params = pd.Series(0.3, model.labels)
    logliks, lost = model.loglik(params), data[data.farm % 4 == 0].groupby("farm").first()
    np.testing.assert_allclose(logliks[lost.index], special.log_ndtr((2 * lost.d - 1) * (0.3 + 0.3 * lost.w)))
    np.testing.assert_allclose(logliks.drop(lost.index), whole.replace(data=gaps.dropna()).loglik(params))


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_rows_without_a_panel_are_matched_within_their_period_and_the_baseline_stays():
    data = FARMS.assign(year=FARMS.index % 3, d=FARMS.d * (FARMS.index % 3 > 0))
    kept = data[WHOLE.replace(data=data, formula="y ~ size + d + C(year)", period="year").match().matched]
    assert kept.groupby("year").d.mean().tolist() == [0, 0.5, 0.5] and (kept.year == 0).sum() == 500


def test_a_match_that_leaves_the_groups_unlike_is_warned_of():
    with pytest.warns(sfa.DataWarning, match="After matching, the two groups still differ"):
        trimmed = WHOLE.match(method="support")
    scores = WHOLE.propensity()
    low, high = scores.groupby(FARMS.d).min().max(), scores.groupby(FARMS.d).max().min()
    assert trimmed.matched.equals(scores.between(low, high).rename("matched").pipe(pd.Series))
    assert abs(WHOLE.match().balance().loc["size", "difference_matched"]) < 0.25


def test_a_saved_fit_keeps_its_matches_whatever_a_later_release_would_match(tmp_path, monkeypatch):
    fit = WHOLE.match(0.1, 2).fit_mle(starts=1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayes_sfa.linear.sample.matching.matched_rows", lambda *_: pytest.fail("matched again"))
    loaded = sfa.load(tmp_path / "fit.nc")
    assert loaded.model.matched.equals(fit.model.matched)
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: WHOLE.match(caliper=-1), "positive number"),
        (lambda: WHOLE.match(caliper=True), "positive number"),
        (lambda: WHOLE.match(ratio=0), "at least 1"),
        (lambda: WHOLE.match(ratio=1.5), "whole number"),
        (lambda: WHOLE.match(method="kernel"), "nearest"),
        (lambda: WHOLE.match(ratio=2, method="support"), "only to matching with the nearest"),
        (lambda: WHOLE.replace(treatment=None).match(), "needs a treatment equation"),
        (lambda: WHOLE.replace(treatment=None, missing="choice"), "needs a treatment equation"),
    ],
)
def test_matching_that_cannot_be_done_is_refused_with_its_cause(call, cause):
    with pytest.raises(sfa.Error, match=cause):
        call()


@pytest.mark.slow
def test_a_model_file_matches_and_the_report_says_so(tmp_path, capsys):
    FARMS.to_csv(tmp_path / "farms.csv", index=False)
    lines = ["format = 1", "[data]", 'path = "farms.csv"', "[model]", 'formula = "y ~ size + d"']
    lines += ['treatment = "d ~ size + offer"', 'endogeneity = "noise"', 'matching = "nearest"', 'caliper = "none"']
    (tmp_path / "model.toml").write_text("\n".join(lines))
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "model.toml"), "--method", "mle", "--caliper", "0.1", "--out", str(out)]) == 0
    kept = WHOLE.match(0.1).matched
    assert f"Matching kept {FARMS.d[kept].sum()} of the" in " ".join(capsys.readouterr().out.split())
    assert "the matched producers" in (out / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv(out / "efficiency.csv")) == kept.sum()


@pytest.mark.slow
def test_the_groups_of_rows_without_an_outcome_are_sampled_from_their_choices(tmp_path):
    data = villages(20, 30, 1)
    blanked = data.assign(y=data.y.where((data.d == 1) & (data.village >= 5)))
    model = sfa.Frontier("y ~ x", blanked, treatment="d ~ w", groups="village", missing="choice")
    post = model.sample(300, chains=2, random_seed=1, progressbar=False)
    unseen = post.group_effects().head(5)
    assert (unseen["rows"] == 0).all()
    pulls = data.groupby("village").pull.first().head(5)
    assert ((unseen["treatment_mean"] - pulls).abs() < 3 * unseen["treatment_sd"]).all()
    assert (unseen["treatment_sd"] < 0.8).all()  # where the groups' own spread is 1.2
    post.report(tmp_path / "report.html", robustness=False, sensitivity=False)
    assert "How efficient producers are" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
def test_two_stage_least_squares_finds_the_truth_when_few_of_the_untreated_have_an_outcome():
    size, offer, wish, luck = np.random.default_rng(0).standard_normal((4, 40_000))
    d = (0.5 * size + offer + wish > 0) * 1
    data = pd.DataFrame({"y": 0.6 * size + 0.2 * d + 0.3 * wish + 0.1 * luck, "size": size, "offer": offer, "d": d})
    gaps = data.assign(y=data.y.where((data.d == 1) | (data.index % 4 == 0)))
    weighted = WHOLE.replace(data=gaps, missing="choice").linear_benchmarks().loc["2sls"]
    dropped = WHOLE.replace(data=gaps.dropna()).linear_benchmarks().loc["2sls"]
    assert abs(weighted["estimate"] - 0.2) < 3 * weighted["std_error"]
    assert abs(dropped["estimate"] - 0.2) > 3 * dropped["std_error"]
