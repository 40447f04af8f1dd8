"""Maximum likelihood beyond the paper's model: the optimum, the models within it, its limits and its tests."""

import numpy as np
import pandas as pd
import pytest
from estimates import boundaries, found
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import bayes_sfa as sfa
from bayes_sfa.messages import Option

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning"),
    pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning"),
]

X, Z, NOISE, SLACK, ETA, OFFER = np.random.default_rng(0).standard_normal((6, 400))
RANK = special.ndtr(SLACK)


def frontier(errors, **options):
    return sfa.Frontier("y ~ x", pd.DataFrame({"y": X + errors, "x": X, "z": Z}), **options)


def programme(rho_u=-0.8, rho_v=(0.0, 0.0), sigma_v=(0.2, 0.2), **options):
    d = (OFFER + ETA > 0).astype(int)
    rho, sigma = np.take(rho_v, d), np.take(sigma_v, d)
    u = stats.halfnorm.ppf(special.ndtr(rho_u * ETA + np.sqrt(1 - rho_u**2) * SLACK))
    y = X + sigma * (rho * ETA + np.sqrt(1 - rho**2) * NOISE) - 0.8 * u
    data = pd.DataFrame({"y": y, "x": X, "d": d, "offer": OFFER})
    return sfa.Frontier("y ~ x + d", data, treatment="d ~ offer", **options)


def battese_coelli(params, y, sign):
    intercept, slope, mu, mu_z, u, v = params
    e, location, total = sign * (y - intercept - slope * X), mu + mu_z * Z, np.hypot(u, v)
    cut = special.log_ndtr((location * v / u - e * u / v) / total) - special.log_ndtr(location / u)
    return np.sum(stats.norm.logpdf(e + location, 0, total) + cut)


def without_errors(fit):
    table = fit.summary()
    assert table.note[table.std_error.isna()].all()
    return list(table.index[table.std_error.isna()])


@pytest.fixture(scope="module")
def monotone():
    return programme(dependence="monotone").fit_mle()


@pytest.fixture(scope="module")
def regimes():
    return programme(0.0, (-0.5, 0.6), (0.3, 0.6), regimes=True).fit_mle()


@pytest.mark.parametrize(("kind", "sign"), [("production", 1), ("cost", -1)])
def test_the_truncated_normal_has_the_peak_and_the_errors_of_its_closed_form(kind, sign):
    location = 0.2 + 0.5 * Z
    errors = sign * (0.2 * NOISE - stats.truncnorm.ppf(RANK, -location / 0.6, np.inf, location, 0.6))
    fit = frontier(errors, law="truncated_normal", inefficiency_mean="z", kind=kind).fit_mle()

    def loss(params):
        return -battese_coelli(params, X + errors, sign)

    bounds = [(None, None)] * 4 + [(0.05, 5)] * 2
    best = optimize.minimize(loss, [0, 1, 0.2, 0.5, 0.6, 0.2], bounds=bounds, options={"ftol": 1e-14})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5) and not fit.problems
    np.testing.assert_allclose(fit.params, best.x, atol=1e-3)
    np.testing.assert_allclose(fit.std_errors, np.diag(np.linalg.inv(approx_hess(best.x, loss, 1e-4))) ** 0.5, 5e-3)


def test_a_truncated_normal_follows_its_ridge_to_the_exponential_and_says_so():
    errors = 0.15 * NOISE - 0.4 * stats.expon.ppf(RANK) ** 1.3
    fit, limit = (frontier(errors, law=law).fit_mle() for law in ("truncated_normal", "exponential"))
    assert fit.loglik == pytest.approx(limit.loglik, abs=2e-3)
    finding = boundaries(fit)["exponential"]
    assert Option("law", "exponential") in finding.remedy.parts and finding.about == ("determinants",)
    assert without_errors(fit) == ["mu[Intercept]", "sigma_u"]
    shared = ["beta[Intercept]", "beta[x]", "sigma_v"]
    np.testing.assert_allclose(fit.std_errors[shared], limit.std_errors[shared], rtol=0.01)


def test_inefficiency_that_is_never_truncated_has_no_level():
    twice = pd.DataFrame({"x": np.tile(X[:100], 2), "z": np.tile(Z[:100], 2)})
    twice["y"] = twice.x - twice.z + np.r_[SLACK[:100], -SLACK[:100]] * np.hypot(0.3, 0.3 * np.exp(0.5 * twice.x))
    fit = sfa.Frontier("y ~ x", twice, law="truncated_normal", inefficiency="x", inefficiency_mean="z").fit_mle()
    finding = boundaries(fit)["untruncated"]
    assert finding.severity == "serious" and finding.bears_on("efficiency") and not finding.bears_on("technology")
    assert {"beta[Intercept]", "mu[Intercept]"} <= set(without_errors(fit))


def test_under_wrong_skew_a_limit_that_gains_a_little_from_one_row_is_only_a_note():
    fit = frontier(0.2 * NOISE + np.abs(SLACK), law="truncated_normal").fit_mle()
    assert found(fit, "no_inefficiency").severity == "serious" and without_errors(fit) == ["mu[Intercept]", "sigma_u"]
    limit = found(fit, "higher_limit")
    assert (limit.severity, limit.values["boundary"]) == ("note", "sigma_v_zero")


def test_without_outliers_heavy_tails_give_the_normal_fit_and_a_note():
    errors = special.ndtr(NOISE) - np.abs(SLACK) * 0.6
    fit, normal = (frontier(errors, tails=tails).fit_mle() for tails in ("heavy", "normal"))
    assert fit.params[["outlier_share", "outlier_scale"]].tolist() == [0, 1]
    assert without_errors(fit) == ["outlier_share", "outlier_scale"]
    assert not fit.problems and list(boundaries(fit)) == ["no_outliers"]
    pd.testing.assert_frame_equal(fit.mean_efficiency(), normal.mean_efficiency(), atol=1e-6)
    assert fit.intervals(params="outlier_share", progressbar=False).iloc[0, 1:3].tolist() == [0, 0.5]
    with pytest.raises(sfa.Error, match="may be skewed without inefficiency"):
        fit.test("inefficiency", method="skewness")


def test_heavy_tails_have_the_peak_of_a_mixture_of_skew_normals():
    errors = 0.2 * NOISE * np.where(Z > 1.3, 6, 1) - 0.5 * np.abs(SLACK)
    fit = frontier(errors, tails="heavy").fit_mle()

    def loss(params):
        intercept, slope, u, v, share, scale = params
        parts = [stats.skewnorm.pdf(X + errors, -u / s, intercept + slope * X, np.hypot(u, s)) for s in (v, v * scale)]
        return -np.log((1 - share) * parts[0] + share * parts[1]).sum()

    bounds = [(None, None)] * 2 + [(0.05, 5)] * 2 + [(0.01, 0.5), (1, 20)]
    best = optimize.minimize(loss, [0, 1, 0.5, 0.2, 0.1, 6], bounds=bounds, options={"ftol": 1e-14})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5) and not fit.problems
    with pytest.raises(sfa.Error, match="not identified"):
        fit.test("linear", restrictions="outlier_scale = 1")


def test_noise_that_is_mostly_wide_puts_the_share_on_its_boundary():
    fit = frontier(NOISE * np.where(Z > -0.5, 1, 0.1) - 0.1 * np.abs(SLACK), tails="heavy").fit_mle()
    assert boundaries(fit)["half_outliers"].severity == "warning" and "outlier_share" in without_errors(fit)


@pytest.mark.parametrize(
    ("options", "name", "boundary"),
    [
        ({"sigma_v": (0.3, 0.0), "endogeneity": "none"}, "sigma_v_treated", "sigma_v_treated_zero"),
        ({"sigma_v": (0.0, 0.3), "endogeneity": "none"}, "sigma_v", "sigma_v_zero"),
        ({"rho_v": (0.0, 1.0), "sigma_v": (10.0, 30.0), "endogeneity": "noise"}, "rho_v_treated", "rho_v_treated_one"),
    ],
)
def test_a_limit_in_one_arm_is_named_and_has_no_standard_error(options, name, boundary):
    fit = programme(0.0, regimes=True, **options).fit_mle()
    finding = boundaries(fit)[boundary]
    assert (finding.severity, finding.values["parameter"]) == ("serious", name) and finding.bears_on("output")
    assert name in without_errors(fit)
    assert fit.effects()["sd"].isna().all()


def test_a_choice_that_alone_sets_inefficiency_puts_a_monotone_rho_u_at_its_limit():
    fit = programme(-1.0, sigma_v=(0.02, 0.02), dependence="monotone", endogeneity="inefficiency").fit_mle()
    assert "rho_u_limit" in boundaries(fit) and fit.params["rho_u"] < 0 and "rho_u" in without_errors(fit)


def test_noise_in_the_outliers_alone_is_a_limit_without_ordinary_noise():
    data = pd.DataFrame({"y": 2 * NOISE * (Z > 1) - np.maximum(np.abs(SLACK) - 0.2, 0)})  # many lie on the frontier
    fit = sfa.Frontier("y ~ 1", data, tails="heavy").fit_mle()
    assert "sigma_v_zero" in boundaries(fit) and fit.params["outlier_scale"] > 100 and "sigma_v" in without_errors(fit)


def test_no_model_fits_worse_than_one_that_it_contains():
    model = programme(rho_v=(0.3, 0.3), tails="heavy", regimes=True, endogeneity="noise")
    larger = model.fit_mle().loglik
    for change in ({"tails": "normal"}, {"regimes": False}, {"endogeneity": "none"}):
        assert model.replace(**change).fit_mle().loglik <= larger + 1e-9


def test_a_monotone_rho_u_is_a_regular_parameter_of_either_sign(monotone):
    row = monotone.summary().loc["rho_u"]
    assert not monotone.problems and abs(row.estimate + 0.8) < 3 * row.std_error and row.pvalue < 0.05
    test, null = monotone.test("rho_u"), monotone.model.replace(endogeneity="noise").fit_mle()
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (monotone.loglik - null.loglik), 1), rel=1e-4)
    assert monotone.test("exogeneity").distribution == "chi-square(2)"
    assert "negative" not in monotone.test("rho_u", method="score").verdict


def test_with_regimes_both_correlations_of_the_noise_are_tested_together(regimes):
    null = regimes.model.replace(endogeneity="inefficiency").fit_mle()
    test, score = (regimes.test("rho_v", method=method) for method in ("lr", "score"))
    assert test.statistic == pytest.approx(2 * (regimes.loglik - null.loglik), abs=1e-4)
    assert test.distribution == score.distribution == "chi-square(2)"
    assert regimes.test("exogeneity").distribution == "an equal mixture of chi-square(2) and chi-square(3)"


@pytest.mark.slow
def test_the_test_of_inefficiency_is_simulated_when_mu_is_lost_under_its_null():
    data = pd.DataFrame({"y": 0.1 * NOISE - stats.expon.ppf(RANK)}).head(40)
    fit = sfa.Frontier("y ~ 1", data, law="truncated_normal").fit_mle()
    test = fit.test("inefficiency", draws=19, random_seed=0, progressbar=False)
    assert "simulated" in test.distribution and test.pvalue == 0.05


def test_the_mode_of_the_largest_model_is_a_peak_of_its_posterior():
    model = programme(law="truncated_normal", dependence="monotone", tails="heavy", regimes=True)
    fit = model.fit_map()
    assert fit.converged and fit.std_errors.notna().all()

    def height(params):
        return model.loglik(params).sum() + model.priors.log_density(params.to_numpy())

    for step in 0.05 * np.diag(fit.std_errors):
        assert max(height(fit.params + step), height(fit.params - step)) < height(fit.params)
