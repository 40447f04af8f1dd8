"""Maximum likelihood and the posterior mode: the optimum, its standard errors, and what a degenerate fit says."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from estimates import boundaries, found
from samples import PAPER, RICE, simulated_farms
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayes_sfa as sfa
from bayes_sfa.inference.mle import optimize as search

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

SETTINGS = ("none", "noise", "inefficiency", "both")


def quietly(fit, **options):
    with warnings.catch_warnings(action="ignore", category=sfa.FitWarning):
        return fit(**options)


def plain_rows(params, data):
    """The skew-normal density of y ~ x with inefficiency="z" and noise="w", from SciPy."""
    intercept, slope, delta, kappa, sigma_u, sigma_v = params
    u, v = sigma_u * np.exp(delta * data.z), sigma_v * np.exp(kappa * data.w)
    return stats.skewnorm.logpdf(data.y, -u / v, intercept + slope * data.x, np.hypot(u, v))


@pytest.fixture(scope="module")
def plain():
    rng = np.random.default_rng(0)
    x, z, w, noise, slack = rng.standard_normal((5, 600))
    y = 1 + 0.5 * x + 0.3 * np.exp(0.3 * w) * noise - 0.7 * np.exp(-0.4 * z) * np.abs(slack)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "village": rng.integers(40, size=600)})
    return data, sfa.Frontier("y ~ x", data, inefficiency="z", noise="w")


@pytest.fixture(scope="module")
def simple(plain):
    """The same rows with no determinants, under labels that repeat."""
    data = plain[0].assign(region=list("abc") * 200).set_axis([f"farm {number // 2}" for number in range(600)])
    return sfa.Frontier("y ~ x", data).fit_mle()


@pytest.fixture(scope="module")
def farms():
    data = simulated_farms(1000, rho_u=0.7)
    return data, sfa.Frontier(data=data, **PAPER).fit_mle()


@pytest.mark.parametrize(("setting", "loglik"), [("none", -881.407), ("noise", -872.908)])
def test_rice_farms_have_the_known_likelihoods_and_a_note_of_the_higher_limit(rice, setting, loglik):
    model = sfa.Frontier(data=rice, endogeneity=setting, **RICE)
    fit = model.fit_mle()
    assert fit.loglik == pytest.approx(loglik, abs=1e-3) and fit.std_errors.notna().all()
    assert found(fit, "higher_limit").severity == "note"
    further = quietly(model.fit_mle, starts=5)
    assert further.loglik > loglik + 0.5 and found(further, "runaway").severity == "serious"


@pytest.fixture(scope="module")
def degenerate(rice):
    return quietly(sfa.Frontier(data=rice, **RICE).fit_mle, cluster="id")


def test_a_degenerate_fit_says_which_numbers_it_spoils_and_keeps_its_regular_errors(degenerate):
    fit, table = degenerate, degenerate.summary()
    runaway = found(fit, "runaway")
    assert runaway.values["parameters"] == ["delta[bimas]", "sigma_u"] and "rho_u_one" in boundaries(fit)
    assert runaway.about == ("output", "split", "efficiency", "determinants")
    assert found(fit, "rival_optimum").values["heights"] == pytest.approx([-872.91], abs=0.01)
    assert fit.loglik == pytest.approx(-871.18, abs=0.01) and fit.params["rho_u"] == 1
    assert list(table.index[table.std_error.isna()]) == ["delta[bimas]", "sigma_u", "rho_u"]
    assert table.note[table.std_error.isna()].all()
    assert "rival optimum" in repr(fit) and "-872.91" in fit._repr_html_() and "NaN" not in repr(fit)


def test_rho_u_at_zero_is_exact_and_only_a_note():
    fits = (quietly(sfa.Frontier(data=simulated_farms(1000, 0.0, seed), **PAPER).fit_mle) for seed in range(6))
    fit = next(fit for fit in fits if fit.params["rho_u"] < 1e-3)  # as in about half of all samples
    assert fit.params["rho_u"] == 0 and not fit.problems and boundaries(fit)["rho_u_zero"].severity == "note"
    assert fit.std_errors.drop("rho_u").notna().all()


def test_a_frontier_without_noise_is_the_quadratic_programme():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30), rng.standard_normal(30)])
    y = x[:, 1] - rng.exponential(size=30)
    fit = quietly(sfa.Frontier("y ~ x", pd.DataFrame({"y": y, "x": x[:, 1]})).fit_mle)
    assert boundaries(fit)["sigma_v_zero"].severity == "serious"
    above = optimize.LinearConstraint(x, lb=y)
    best = optimize.minimize(lambda beta: np.sum((y - x @ beta) ** 2), [3, 1], constraints=above)
    np.testing.assert_allclose(fit.params[:2], best.x, atol=1e-3)


def test_a_distant_origin_changes_nothing_until_the_scale_overflows_and_then_says_so():
    z, noise, slack = np.random.default_rng(0).standard_normal((3, 500))
    model = sfa.Frontier("y ~ 1", pd.DataFrame({"z": z, "y": 0.3 * noise - np.exp(z) * np.abs(slack)}))
    centred = model.replace(inefficiency="z").fit_mle()
    assert model.replace(inefficiency="I(z + 300)").fit_mle().loglik == pytest.approx(centred.loglik, abs=1e-6)
    for origin in (1000, -1000):  # sigma_u would be near e^1000 or its reciprocal
        far = quietly(model.replace(inefficiency=f"I(z + {origin})").fit_mle)
        assert found(far, "search_not_converged").values["boundary"] == "overflow"


def test_the_full_model_matches_scipy_on_the_same_rows(farms):
    data, fit = farms
    x = np.column_stack([np.ones(1000), data.x1, data.x2, data.x1 * data.d, data.x2 * data.d])
    w, z = np.column_stack([np.ones(1000), data[["x1", "x2", "z1", "w1", "w2"]]]), data[["z1", "d"]].to_numpy()

    def total(p):
        return sfa.loglik(data.y - x @ p[:5], w @ p[7:13], data.d, p[13] * np.exp(z @ p[5:7]), *p[14:]).sum()

    start, bounds = np.r_[np.zeros(13), 1, 1, 0.5, 0], [(None, None)] * 13 + [(0.1, 5)] * 2 + [(0, 1), (-0.99, 0.99)]
    best = optimize.minimize(lambda p: -total(p), start, bounds=bounds, options={"ftol": 1e-14})
    assert fit.loglik >= -best.fun - 1e-8
    np.testing.assert_allclose(fit.params, best.x, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(fit.params.to_numpy(), total, 1e-4))))
    np.testing.assert_allclose(fit.std_errors, errors, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_smaller_setting_never_fits_better(seed):
    model = sfa.Frontier(data=simulated_farms(120, 0.5, seed), noise="x1", **PAPER)
    none, noise, inefficiency, both = (quietly(model.replace(endogeneity=name).fit_mle).loglik for name in SETTINGS)
    assert none <= noise <= both and none <= inefficiency <= both


def test_a_cost_frontier_is_the_mirror_image(farms):
    data, fit = farms
    cost = sfa.Frontier(data=data.assign(y=-data.y), kind="cost", **PAPER).fit_mle()
    signs = np.where(fit.params.index.str.match("beta|rho_v"), -1, 1)
    np.testing.assert_allclose(cost.params * signs, fit.params, atol=1e-4)
    pd.testing.assert_frame_equal(cost.efficiency(), fit.efficiency(), atol=1e-4)


def test_many_rows_are_explored_on_a_sample_and_finished_on_all(farms, monkeypatch):
    whole = farms[1]
    monkeypatch.setattr(search, "_EXPLORED_ROWS", 500)
    monkeypatch.setattr(search, "_EXPLORED_UNITS", 500)
    arrays = whole._fit.arrays
    assert len(search._Search(arrays, arrays.layout.null, None, None).sample) == 500
    np.testing.assert_allclose(whole.model.fit_mle().params, whole.params, atol=1e-4)


def test_all_four_covariances_match_numerical_derivatives_of_the_skew_normal(plain):
    data, model = plain
    fit = model.fit_mle()
    params = fit.params.to_numpy()
    scores = approx_fprime(params, plain_rows, args=(data,), centered=True)
    bread = np.linalg.inv(-approx_hess(params, lambda p: plain_rows(p, data).sum(), 1e-4))
    sums = pd.DataFrame(scores).groupby(data.village).sum().to_numpy()
    assert np.abs(scores.sum(axis=0)).max() < 1e-2
    for other, expected in (
        (fit, bread),
        (fit.with_cov("opg"), np.linalg.inv(scores.T @ scores)),
        (model.fit_mle(cov="sandwich"), bread @ scores.T @ scores @ bread),
        (fit.with_cov(cluster="village"), bread @ sums.T @ sums @ bread * 40 / 39),
    ):
        np.testing.assert_allclose(other.covariance, expected, rtol=1e-3, atol=1e-8)
    assert fit.cov == "hessian"


def test_a_handful_of_clusters_is_a_problem_and_not_a_footnote(simple):
    model = simple.model
    for cluster in (model.fit_mle, simple.with_cov):
        with pytest.warns(sfa.FitWarning):
            finding = found(cluster(cluster="region"), "few_clusters")
        assert (finding.severity, finding.values) == ("serious", {"count": 3})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "robust"}, "sandwich"),
        ({"cov": "cluster"}, "needs the column"),
        ({"cluster": "vilage"}, "Did you mean 'village'"),
        ({"cluster": "gaps"}, "missing in 300 rows"),
        ({"cluster": "same"}, "one value"),
        ({"cluster": "village", "cov": "opg"}, "does not go with"),
        ({"starts": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(plain, options, message):
    data = plain[0].assign(gaps=[1, None] * 300, same=1)
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier("y ~ x", data).fit_mle(**options)


def test_efficiency_intervals_are_those_of_the_truncated_normal_on_the_users_index(simple):
    fit, data = simple, simple.model.data
    intercept, slope, u, v = fit.params
    centre, scale = -(data.y - intercept - slope * data.x) * u**2 / (u**2 + v**2), u * v / np.hypot(u, v)
    given, table = stats.truncnorm(-centre / scale, np.inf, centre, scale), fit.efficiency(prob=0.9)
    assert table.index.equals(data.index)
    expected = np.exp(-np.column_stack([given.ppf(0.95), given.ppf(0.05), given.mean()]))
    np.testing.assert_allclose(table[["lower", "upper", "jlms"]], expected, atol=1e-6)


def test_efficiency_conditions_on_the_treatment_unless_told_not_to(farms):
    data, fit = farms
    errors = [np.mean((fit.efficiency(given)["mean"] - data.true_te) ** 2) for given in ("treatment", "residual")]
    assert errors[0] < errors[1]
    table = fit.mean_efficiency()
    assert list(table.index) == ["all", "untreated", "treated"]
    assert table.loc["treated", "mean"] == pytest.approx(fit.efficiency()["mean"][data.d == 1].mean())


def test_mean_efficiency_has_the_delta_method_error(simple):
    fit, data = simple, simple.model.data

    def mean(p):
        u = np.linspace(0, 8, 801)[:, None]
        density = stats.norm.pdf(u, 0, p[2]) * stats.norm.pdf((data.y - p[0] - p[1] * data.x).to_numpy() + u, 0, p[3])
        return np.mean(integrate.simpson(np.exp(-u) * density, axis=0) / integrate.simpson(density, axis=0))

    slope, row = approx_fprime(fit.params.to_numpy(), mean), fit.mean_efficiency().loc["all"]
    assert row["std_error"] == pytest.approx(np.sqrt(slope @ fit.covariance @ slope), rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_effects_recover_the_simulated_potential_outcomes(sign):
    data = simulated_farms(4000, delta_d=-0.5)
    fit = sfa.Frontier(data=data.assign(y=sign * data.y), kind=["cost", "production"][sign > 0], **PAPER).fit_mle()
    untreated = -np.log(data.true_te) * np.exp(0.5 * data.d)
    treated = untreated * np.exp(-0.5)
    frontier, slack = sign * 0.41359 * (data.x1 + data.x2), sign * (untreated - treated)
    truth = pd.concat([frontier + slack, frontier, slack, np.exp(-treated) - np.exp(-untreated)], axis=1)
    table = fit.effects("treated")
    assert (np.abs(table["mean"] - truth[data.d == 1].mean().to_numpy()) < 3 * table["sd"]).all()
    np.testing.assert_allclose(fit.effects(by="treatment").loc["treated"], table)
    labels, means = ["beta[x1:d]", "beta[x2:d]"], data[["x1", "x2"]][data.d == 1].mean().to_numpy()
    assert table.loc["frontier", "sd"] ** 2 == pytest.approx(means @ fit.covariance.loc[labels, labels] @ means, 1e-4)


def test_the_mode_under_flat_priors_is_the_mle(farms):
    data, fit = farms
    pd.testing.assert_series_equal(sfa.Frontier(data=data, priors="flat", **PAPER).fit_map().params, fit.params)
    wide = dict.fromkeys(("beta", "delta", "gamma"), sfa.Prior("Uniform", lower=-50, upper=50))
    wide |= dict.fromkeys(("sigma_u", "sigma_v"), sfa.Prior("Uniform", lower=0, upper=50))
    wide |= {"rho_u": sfa.Prior("Uniform", lower=0, upper=1), "rho_v": sfa.Prior("Uniform", lower=-1, upper=1)}
    np.testing.assert_allclose(sfa.Frontier(data=data, priors=wide, **PAPER).fit_map().params, fit.params, atol=1e-4)


def test_the_mode_under_stated_priors_matches_scipy(plain):
    data, model = plain
    priors = dict.fromkeys(("beta", "delta", "kappa"), sfa.Prior("Normal", mu=0, sigma=0.1))
    priors |= {"beta[x]": sfa.Prior("Gamma", alpha=20, beta=60), "sigma_v": sfa.Prior("HalfNormal", sigma=0.1)}
    fit = model.replace(priors=priors | {"sigma_u": sfa.Prior("Gamma", alpha=3, beta=20)}).fit_map()

    def objective(p):
        gammas = special.xlogy([19, 2], p[[1, 4]]).sum() - 60 * p[1] - 20 * p[4]
        return 50 * np.sum(p[[0, 2, 3, 5]] ** 2) - gammas - plain_rows(p, data).sum()

    bounds = [(-5, 5), (0.01, 5), (-2, 2), (-2, 2), (0.01, 5), (0.01, 5)]
    best = optimize.minimize(objective, [1, 0.5, 0, 0, 0.5, 0.5], bounds=bounds, options={"ftol": 1e-14})
    np.testing.assert_allclose(fit.params, best.x, atol=1e-4)
    assert fit.loglik == pytest.approx(plain_rows(fit.params.to_numpy(), data).sum())
    np.testing.assert_allclose(
        fit.covariance, np.linalg.inv(approx_hess(best.x, objective, 1e-4)), rtol=5e-3, atol=1e-7
    )


def test_a_mode_on_its_priors_bound_says_so(plain):
    fit = quietly(plain[1].replace(priors={"beta[x]": sfa.Prior("Uniform", lower=0.7, upper=1)}).fit_map)
    finding = boundaries(fit)["prior_bound"]
    assert (finding.severity, finding.values["parameter"]) == ("serious", "beta[x]")
    assert fit.params["beta[x]"] == pytest.approx(0.7) and fit.std_errors.drop("beta[x]").notna().all()


def test_a_saved_estimate_says_the_same_things(degenerate, tmp_path):
    fit = degenerate
    fit.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and loaded.test("rho_u") == fit.test("rho_u")


@pytest.mark.slow
def test_fitting_imports_nothing_heavy():
    code = (
        "import sys, bayes_sfa as sfa; data = sfa.simulate_paper(500, random_seed=0);"
        "fit = sfa.Frontier('y ~ x1 + x2', data).fit_mle(); repr(fit); fit.efficiency();"
        "sys.exit(' '.join({'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
