"""Intervals, tests and comparisons of maximum likelihood fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from known_truth import posterior_at
from samples import PAPER, RICE, simulated_farms
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import bayes_sfa as sfa
from bayes_sfa.analysis.hypotheses import DESIGN_TESTS, run_design_test
from bayes_sfa.inference.mle import subsampling
from bayes_sfa.messages import Call

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")
degenerate = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")

SMALL = {"formula": "y ~ x1 + x2 + x1:d + x2:d + d", "treatment": "d ~ x1 + x2 + z1 + w1 + w2"}
ROWS = 500
CRITICAL = stats.chi2.ppf(0.95, 1)


def plain_rows(params, x, y):
    intercept, slope, u, v = params
    return stats.skewnorm.logpdf(y, -u / v, intercept + slope * x, np.hypot(u, v))


def refit(fit, place, value):
    """The plain frontier's maximum with one parameter held, by SciPy."""
    x, y = fit.model.data.x, fit.model.data.y
    start = np.delete(fit.params.to_numpy(), place)
    best = optimize.minimize(lambda rest: -plain_rows(np.insert(rest, place, value), x, y).sum(), start)
    return np.insert(best.x, place, value), -best.fun


@pytest.fixture(scope="module")
def plain():
    x, noise, slack = np.random.default_rng(0).standard_normal((3, 300))
    return sfa.Frontier("y ~ x", pd.DataFrame({"x": x, "y": x + 0.4 * noise - np.abs(slack)})).fit_mle()


@pytest.fixture(scope="module")
def fits():
    model = sfa.Frontier(data=simulated_farms(ROWS, rho_u=0.6), **SMALL)
    return {name: model.replace(endogeneity=name).fit_mle() for name in ("both", "noise", "inefficiency", "none")}


@pytest.fixture(scope="module")
def rice_fit(rice):
    return sfa.Frontier(data=rice, endogeneity="noise", **RICE).fit_mle()


def test_profile_ends_are_where_scipys_likelihood_ratio_is_critical(plain):
    table = plain.intervals("profile", progressbar=False)
    for place, ends in enumerate(table[["lower", "upper"]].to_numpy()):
        assert ends[0] < plain.params.iloc[place] < ends[1]
        assert [2 * (plain.loglik - refit(plain, place, end)[1]) for end in ends] == pytest.approx([CRITICAL] * 2, 2e-3)


def test_score_ends_are_where_the_score_test_by_brute_force_is_critical(plain):
    x, y = plain.model.data.x.to_numpy(), plain.model.data.y.to_numpy()
    for end in plain.intervals("score", params="sigma_u", progressbar=False).iloc[0][["lower", "upper"]]:
        params = refit(plain, 2, end)[0]
        rows, errors = (grid.ravel() for grid in np.meshgrid(x, np.linspace(-8, 3, 221)))
        outcomes = params[0] + params[1] * rows + errors
        scores = approx_fprime(params, plain_rows, args=(rows, outcomes), centered=True)
        information = scores.T * (0.05 * np.exp(plain_rows(params, rows, outcomes))) @ scores
        score = approx_fprime(params, plain_rows, args=(x, y), centered=True).sum(axis=0)
        assert score @ np.linalg.solve(information, score) == pytest.approx(CRITICAL, rel=5e-3)


@degenerate
def test_intervals_respect_the_range_of_rho_u():
    fits = [sfa.Frontier(data=simulated_farms(400, rho_u), **SMALL).fit_mle() for rho_u in (0.0, 1.0)]
    for method in ("profile", "score"):
        low, high = (fit.intervals(method, params="rho_u", prob=0.99, progressbar=False).iloc[0] for fit in fits)
        assert low.lower == 0 < low.upper < 1 and 0 < high.lower < high.upper == 1


@degenerate
def test_a_runaway_has_an_unbounded_end_and_the_profile_covers_the_rival_peak(rice):
    fit = sfa.Frontier(data=rice, **RICE).fit_mle()
    table = fit.intervals(params=["delta[bimas]", "sigma_u"], progressbar=False)
    assert table.loc["delta[bimas]", "upper"] == np.inf and "unbounded above" in table.loc["delta[bimas]", "note"]
    assert -np.inf < table.loc["delta[bimas]", "lower"] < -0.05  # the rival's value
    assert table.loc["sigma_u", "lower"] == 0 and 0.35 < table.loc["sigma_u", "upper"] < 1


@degenerate
def test_with_wrong_skew_the_profile_bounds_sigma_u_from_above(plain):
    fit = plain.model.replace(kind="cost").fit_mle()
    row, data = fit.intervals(params="sigma_u", progressbar=False).iloc[0], plain.model.data
    best = optimize.minimize(lambda p: -plain_rows([p[0], p[1], row.upper, p[2]], data.x, -data.y).sum(), [1, -1, 0.5])
    assert row.lower == 0 and 2 * (fit.loglik + best.fun) == pytest.approx(CRITICAL, rel=2e-3)


def test_likelihood_ratios_use_separate_fits_and_the_right_mixtures(fits):
    for full, name, null, degrees in (
        ("both", "rho_u", "noise", (0, 1)),
        ("both", "rho_v", "inefficiency", (1,)),
        ("both", "exogeneity", "none", (1, 2)),
        ("noise", "exogeneity", "none", (1,)),
        ("inefficiency", "exogeneity", "none", (0, 1)),
    ):
        test, ratio = fits[full].test(name), 2 * (fits[full].loglik - fits[null].loglik)
        assert test.statistic == pytest.approx(ratio, abs=1e-4)
        assert test.pvalue == pytest.approx(sum(stats.chi2.sf(ratio, d) for d in degrees if d) / len(degrees), rel=1e-3)
        assert test.verdict.startswith("Rejected") == (test.pvalue < 0.05)
    points = [fits["both"].test("rho_u", method=method).critical_values[0.1] for method in ("lr", "score")]
    assert points == pytest.approx([1.642, 2.706], abs=1e-3)


def test_the_modified_score_is_the_second_derivative_in_rho_u_standardised(fits):
    data, null = fits["noise"].model.data, np.insert(fits["noise"].params.to_numpy(), -1, 0.0)
    w = np.column_stack([np.ones(ROWS), data[["x1", "x2", "z1", "w1", "w2"]]])

    def scores(y, d):
        columns = {"Intercept": 1, "x1": data.x1, "x2": data.x2, "d": d, "x1:d": data.x1 * d, "x2:d": data.x2 * d}
        x = pd.DataFrame(columns)[[label[5:-1] for label in fits["noise"].params.index[:6]]].to_numpy()

        def rows(p):
            return sfa.loglik(y - x @ p[:6], w @ p[6:12], d, *p[12:])

        steps, here = 1e-6 * np.eye(16), rows(null)
        found = np.array([(rows(null + step) - here) / 1e-6 for step in steps])
        found[14] = (rows(null + 1e3 * steps[14]) - here) / 1e-6
        return found.reshape(16, -1), np.exp(here).ravel()

    grid = np.linspace(-14, 10, 61)[:, None]
    information = sum(found * (0.4 * density) @ found.T for found, density in (scores(grid, d) for d in (0, 1)))
    score = scores(data.y.to_numpy(), data.d.to_numpy())[0].sum(axis=1)
    test = fits["both"].test("rho_u", method="score")
    assert test.statistic == pytest.approx(score @ np.linalg.solve(information, score), rel=2e-3)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))


@pytest.mark.slow
@degenerate
def test_both_tests_of_rho_u_are_near_their_size_and_have_power():
    def rejections(rho_u, count):
        found = (sfa.Frontier(data=simulated_farms(500, rho_u, seed), **PAPER).fit_mle() for seed in range(count))
        return np.mean([[fit.test("rho_u", method=m).pvalue < 0.1 for m in ("lr", "score")] for fit in found], axis=0)

    assert np.abs(rejections(0.0, 100) - 0.1).max() < 0.09  # three standard errors
    assert rejections(0.95, 10).min() > 0.8


def test_the_plain_tests_of_inefficiency_match_least_squares(plain):
    ols = smf.ols("y ~ x", plain.model.data).fit()
    ratio, skewness = plain.test("inefficiency"), plain.test("inefficiency", method="skewness")
    assert ratio.statistic == pytest.approx(2 * (plain.loglik - ols.llf))
    assert ratio.pvalue == pytest.approx(stats.chi2.sf(ratio.statistic, 1) / 2)
    assert skewness.statistic == pytest.approx(stats.skew(ols.resid) * np.sqrt(300 / 6))
    assert skewness.pvalue == pytest.approx(stats.norm.cdf(skewness.statistic))


def test_with_determinants_the_null_of_no_inefficiency_is_simulated(plain):
    fit = plain.model.replace(inefficiency="x").fit_mle()
    first, again = (fit.test("inefficiency", draws=19, random_seed=1, progressbar=False) for _ in range(2))
    assert first == again and first.pvalue == 1 / 20 and "simulated" in first.distribution
    assert first.critical_values[0.1] > 1.642  # the mixture would reject too often


def test_linear_restrictions_are_wald_tests_under_the_chosen_covariance(rice_fit):
    fit, inputs = rice_fit.with_cov(cluster="id"), ["log(size)", "log(seed)", "log(urea)", "log(totlabor)"]
    labels = [f"beta[{name}]" for name in inputs]
    expected = (fit.params[labels].sum() - 1) ** 2 / fit.covariance.loc[labels, labels].to_numpy().sum()
    for terms in inputs, ["size", "seed", "urea", "totlabor"]:
        assert fit.test("constant_returns", terms=terms).statistic == pytest.approx(expected)
    assert fit.test("linear", restrictions=" + ".join(labels) + " = 1").statistic == pytest.approx(expected)
    pair = ["gamma[region[T.langan]]", "rho_v"]
    gaps, test = fit.params[pair] - [0.05, 0], fit.test("linear", restrictions=[f"2*{pair[0]} = 1e-1", "rho_v = 0"])
    assert test.statistic == pytest.approx(gaps @ np.linalg.solve(fit.covariance.loc[pair, pair], gaps))
    assert "F(2, " in test.distribution
    assert rice_fit.test("linear", restrictions=[f"{label} = 0" for label in pair]).distribution == "chi-square(2)"


@pytest.mark.parametrize(
    ("text", "rows", "values"),
    [
        ("{0} = {1} = 0", [[1, 0, 0], [0, 1, 0]], [0, 0]),
        ("{0} = {1} = {2}", [[1, -1, 0], [1, 0, -1]], [0, 0]),
        ("{0} = -1", [[1, 0, 0]], [-1]),
        ("{0} = -2 * {1} + 1, {2} = 0.3", [[1, 2, 0], [0, 0, 1]], [1, 0.3]),
    ],
)
def test_chained_equations_and_negative_values_mean_what_they_say(rice_fit, text, rows, values):
    labels, matrix = ["beta[log(size)]", "beta[log(seed)]", "beta[log(urea)]"], np.array(rows)
    gaps = matrix @ rice_fit.params[labels].to_numpy() - values
    expected = gaps @ np.linalg.solve(matrix @ rice_fit.covariance.loc[labels, labels].to_numpy() @ matrix.T, gaps)
    test = rice_fit.test("linear", restrictions=text.format(*labels))
    assert test.statistic == pytest.approx(expected) and test.distribution == f"chi-square({len(rows)})"


@degenerate
def test_constant_returns_is_refused_where_the_outcome_is_per_unit_of_an_input(rice):
    fit = sfa.Frontier("log(goutput / size) ~ log(size) + log(totlabor / size)", rice).fit_mle()
    with pytest.raises(sfa.Error, match="also uses size"):
        fit.test("constant_returns", terms=["log(size)", "log(totlabor / size)"])


@degenerate
@pytest.mark.parametrize("options", [{}, {"terms": ["zone"]}])
def test_a_factor_coded_without_an_intercept_is_no_stronger_an_instrument(plain, options):
    rng, data = np.random.default_rng(1), plain.model.data
    data = data.assign(zone=rng.choice(list("abc"), 300), d=(data.x + rng.standard_normal(300) > -1).astype(int))
    full, null = (smf.probit(formula, data).fit(disp=0) for formula in ("d ~ x + zone", "d ~ x"))
    fit = sfa.Frontier("y ~ x", data, treatment="d ~ 0 + x + zone", endogeneity="none").fit_mle()
    test = fit.test("instruments", **options)
    assert test.statistic == pytest.approx(2 * (full.llf - null.llf)) and test.distribution == "chi-square(2)"


def test_delta_method_errors_do_not_depend_on_a_determinants_origin(plain):
    data = plain.model.data.assign(year=2005 + np.arange(300) % 8)
    far, near = (sfa.Frontier("y ~ x", data, inefficiency=term).fit_mle() for term in ("year", "center(year)"))
    errors = [fit.mean_efficiency("year")["std_error"].to_numpy() for fit in (far, near)]
    np.testing.assert_allclose(*errors, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"terms": ["region"]}])
def test_the_rice_farms_instruments_are_relevant(rice_fit, options):
    test = rice_fit.test("instruments", **options)
    assert test.statistic == pytest.approx(94.214, abs=1e-3) and test.distribution == "chi-square(5)"


def test_normality_is_statsmodels_score_test_of_the_index_squared_and_cubed(fits):
    import statsmodels.api as sm

    data = fits["none"].model.data
    probit = smf.glm(SMALL["treatment"], data, family=sm.families.Binomial(sm.families.links.Probit())).fit(tol=1e-12)
    index = probit.model.exog @ probit.params.to_numpy()
    statistic, pvalue = probit.score_test(np.column_stack([index**2, index**3]), observed=False)[:2]
    test = fits["none"].test("normality")
    assert [test.statistic, test.pvalue] == pytest.approx(np.ravel([statistic, pvalue]), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rho", {}, "Did you mean"),
        ("rho_u", {}, "holds rho_u at zero"),
        ("rho_v", {"method": "wald"}, "'lr', 'score'"),
        ("instruments", {"term": ["region"]}, "Did you mean 'terms'"),
        ("instruments", {"terms": ["regoin"]}, "not among"),
        ("constant_returns", {}, "with terms="),
        ("linear", {}, "must be an equation"),
        ("linear", {"restrictions": "beta[bima] = 0"}, r"Did you mean 'beta\[bimas\]'"),
        ("linear", {"restrictions": "rho_v * sigma_v = 1"}, "not a linear equation"),
        ("linear", {"restrictions": ["rho_v = 0", "rho_v = 0.5"]}, "contradict"),
        ("linear", {"restrictions": "sigma_u = 0"}, "Wald tests fail"),
    ],
)
def test_a_test_that_cannot_be_run_says_why(rice_fit, name, options, message):
    with pytest.raises(sfa.Error, match=message):
        rice_fit.test(name, **options)


@pytest.mark.parametrize("name", DESIGN_TESTS)
def test_the_probits_tests_need_no_fit(rice_fit, name):
    alone, fitted = run_design_test(rice_fit.model._model.design, name, {}), rice_fit.test(name)
    assert (alone.statistic, alone.distribution) == (fitted.statistic, fitted.distribution)


def test_without_a_fit_any_other_test_says_what_it_needs(rice_fit):
    with pytest.raises(sfa.Error) as caught:
        run_design_test(rice_fit.model._model.design, "rho_v", {})
    assert Call("fit_mle") in caught.value.message.parts


def test_a_posterior_mode_refuses_likelihood_theory(plain):
    mode = plain.model.fit_map()
    for call in (lambda: mode.test("inefficiency"), mode.intervals, lambda: sfa.dominance_test(mode, plain)):
        with pytest.raises(sfa.Error, match="Use fit_mle"):
            call()


def test_compare_sets_fits_side_by_side_and_flags_likelihoods_that_do_not_compare(fits, plain):
    table = sfa.compare({"exogenous": fits["none"], "endogenous": fits["both"]})
    assert list(table.index) == [*fits["both"].params.index, "mean efficiency", "log-likelihood", "AIC", "rows"]
    assert table.loc["rho_v", ("endogenous", "std_error")] == fits["both"].std_errors["rho_v"]
    assert table.loc["rho_v", "exogenous"].drop("note").isna().all()
    mixed = sfa.compare({"plain": plain, "full": fits["none"]}, intervals={"plain": "profile"}, progressbar=False)
    assert "not comparable" in mixed.loc["log-likelihood", ("plain", "note")]
    assert mixed.loc["sigma_u", ("plain", "upper")] == plain.intervals(progressbar=False).loc["sigma_u", "upper"]


@degenerate
def test_compare_flags_the_likelihoods_of_two_different_treatments(fits):
    model = fits["none"].model
    other = model.replace(data=model.data.assign(d=np.roll(model.data.d, 1))).fit_mle()
    notes = sfa.compare({"own": fits["none"], "other": other}).loc[["log-likelihood", "AIC"], ("own", "note")]
    assert notes.str.contains("not comparable").all()
    shuffled = model.replace(data=model.data.sample(frac=1, random_state=0)).fit_mle()
    assert "not comparable" not in sfa.compare({"own": fits["none"], "shuffled": shuffled}).to_string()


def test_compare_takes_a_posterior(plain):
    spread = np.random.default_rng(0).uniform(0.9, 1.1, (2, 20))
    post = posterior_at(plain.model, {label: value * spread for label, value in plain.params.items()}, 20)
    column = sfa.compare({"mle": plain, "bayes": post})["bayes"]
    assert column.loc["sigma_u", "estimate"] == post.summary().loc["sigma_u", "mean"]
    assert column.loc["mean efficiency", "estimate"] == pytest.approx(post.efficiency()["mean"].mean())


def run_dominance(first, second, **options):
    return sfa.dominance_test(first, second, **{"draws": 10, "random_seed": 0, "progressbar": False} | options)


def test_the_dominance_statistic_is_the_one_sided_kolmogorov_smirnov_distance(fits):
    test, treated = run_dominance(fits["noise"], fits["none"], sizes=[200, 300, 400]), fits["none"].model.data.d
    for group, code in (("untreated", 0), ("treated", 1)):
        first, second = (fits[name].efficiency()["mean"][treated == code] for name in ("noise", "none"))
        for null, side in (("first dominates", "greater"), ("second dominates", "less")):
            distance = stats.ks_2samp(first, second, alternative=side, method="asymp").statistic
            assert test.statistic[group, null] == pytest.approx(np.sqrt(len(first)) * distance, abs=0.05)
    assert test.summary()["critical_value"].tolist() == np.median(test.by_size, axis=1).tolist()


@degenerate
def test_dominance_finds_the_model_whose_scores_are_all_higher():
    x, z, noise, slack = np.random.default_rng(0).standard_normal((4, 2000))
    data = pd.DataFrame({"x": x, "z": z, "y": x + np.abs(z) * -0.8 + 0.2 * noise - 0.5 * np.abs(slack)})
    knows, omits = (sfa.Frontier(formula, data).fit_mle() for formula in ("y ~ x + I(z**2) + abs(z)", "y ~ x"))
    test = run_dominance(knows, omits, sizes=[200])
    assert test.summary()["rejected"].tolist() == [False, True] and "first model's scores dominate" in repr(test)


def test_row_order_does_not_change_the_dominance_test(fits):
    def shuffled(name, seed):
        return fits[name].model.replace(data=fits[name].model.data.sample(frac=1, random_state=seed)).fit_mle()

    original = run_dominance(fits["noise"], fits["none"], sizes=[300])
    moved = run_dominance(shuffled("noise", 1), shuffled("none", 2), sizes=[300])
    pd.testing.assert_frame_equal(moved.summary(), original.summary())


def test_failed_refits_are_counted_and_many_are_a_warning(plain, monkeypatch):
    real, calls = subsampling.refine, iter(range(1000))
    monkeypatch.setattr(subsampling, "refine", lambda *a, **k: replace(real(*a, **k), converged=next(calls) >= 4))
    with pytest.warns(sfa.FitWarning, match="4 failed"):
        assert run_dominance(plain, plain, sizes=[100]).failed == 4


def test_dominance_needs_the_same_rows_and_possible_sizes(fits, plain):
    with pytest.raises(sfa.Error, match="same outcome on the same rows"):
        run_dominance(plain, fits["none"])
    with pytest.raises(sfa.Error, match="below the 300 rows"):
        run_dominance(plain, plain, sizes=[300])


@pytest.mark.slow
@degenerate
def test_dominance_runs_on_the_applications_56_parameters_in_any_number_of_processes():
    from bayes_sfa.studies.el_salvador import FORMULAS

    model = sfa.Frontier(data=sfa.simulate_el_salvador(random_seed=1), **FORMULAS)
    pair = model.fit_mle(), model.replace(endogeneity="none").fit_mle()
    serial, parallel = (run_dominance(*pair, sizes=[300], n_jobs=jobs) for jobs in (1, 2))
    assert len(pair[0].params) == 56 and serial.failed <= 3 and (serial.summary()["critical_value"] > 0).all()
    pd.testing.assert_frame_equal(serial.summary(), parallel.summary())
