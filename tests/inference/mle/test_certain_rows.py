"""A treatment that the probit's terms decide in some rows, as when nobody can join without an offer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from estimates import found
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import bayes_sfa as sfa
from bayes_sfa.linear.probit import fit_probit

EFFECT = 0.25


@pytest.fixture(scope="module")
def trial():
    """A simulated trial in which half of 16 villages are invited, and those with good luck are keener to enrol."""
    rng = np.random.default_rng(0)
    area, road, eta, noise, slack = rng.standard_normal((5, 700))
    village = rng.integers(16, size=700)
    invited = village % 2
    enrolled = invited * (0.3 + 1.2 * road + eta > 0)
    y = 0.5 * area + EFFECT * enrolled + 0.25 * (0.6 * eta + 0.8 * noise) - 0.5 * np.abs(slack)
    return pd.DataFrame({"y": y, "area": area, "road": road, "village": village, "invited": invited, "d": enrolled})


def model(data, terms="invited + road", formula="y ~ area + d", **options):
    return sfa.Frontier(formula, data, treatment=f"d ~ {terms}", **{"endogeneity": "noise"} | options)


@pytest.fixture(scope="module")
def fit(trial):
    return model(trial).fit_mle()


@pytest.fixture(scope="module")
def mode(fit):
    return fit.model.fit_map()


def test_the_estimate_is_the_limit_in_which_only_the_invited_choose(trial, fit):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    u, weights = 1.5 * (nodes[:, None] + 1), 1.5 * weights
    y, area, road, invited, d = (trial[name].to_numpy() for name in ("y", "area", "road", "invited", "d"))

    def loglik(p):
        t = (y - p[0] - p[1] * area - p[2] * d + u) / p[6]
        chose = special.ndtr((2 * d - 1) * (p[3] + p[4] * road + p[7] * t) / np.sqrt(1 - p[7] ** 2))
        density = np.exp(-(t**2 + (u / p[5]) ** 2) / 2) / (np.pi * p[5] * p[6])
        return np.log(weights @ (density * np.where(invited, chose, 1))).sum()

    bounds = [(-2, 2)] * 5 + [(0.2, 1), (0.15, 1), (-0.9, 0.9)]
    best = optimize.minimize(lambda p: -loglik(p), [0, 0.5, 0, 0, 1, 0.5, 0.3, 0], bounds=bounds, tol=1e-13)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best.x, loglik, 1e-4))))
    known = fit.params.index.drop(["gamma[Intercept]", "gamma[invited]"])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(fit.params[known], np.delete(best.x, 3), atol=1e-3)
    np.testing.assert_allclose(fit.std_errors[known], np.delete(errors, 3), rtol=5e-3)
    effect = fit.effects().loc["output"]
    assert effect["sd"] == pytest.approx(errors[2], rel=5e-3) and effect["lower"] < EFFECT < effect["upper"]


def test_only_the_coefficients_without_an_estimate_are_marked_and_nothing_is_called_a_problem(fit, mode):
    lost = ["gamma[Intercept]", "gamma[invited]"]
    assert fit.model.warnings == () and fit.problems == () and list(found(fit, "separation").marks) == lost
    for table in (fit.summary(), fit.first_stage(), mode.summary(), fit.with_cov("sandwich").summary()):
        assert list(table.index[table.std_error.isna()]) == lost
        assert table.note[lost].str.contains("not identified").all()
    assert fit.covariance.loc[lost].isna().all(axis=None)
    for method in ("profile", "score"):
        table = fit.intervals(method, params=["gamma[invited]", "beta[d]"], progressbar=False)
        assert np.isinf(table.iloc[0][["lower", "upper"]].astype(float)).all()
        np.testing.assert_allclose(
            *(t.loc["beta[d]", ["lower", "upper"]].tolist() for t in (table, fit.summary())), atol=0.01
        )


@pytest.mark.parametrize(
    ("recode", "terms"),
    [
        (lambda x: x + 1, "invited + road"),
        (lambda x: 1 - x, "invited + road"),
        (lambda x: x.map({0: "waiting", 1: "called"}), "0 + invited + road"),
        (lambda x: 1e6 * x + 2000, "invited + road"),
        (lambda x: x, "invited * road"),
    ],
)
def test_the_coding_of_the_offer_changes_neither_the_estimate_nor_the_mode(trial, fit, mode, recode, terms):
    other = model(trial.assign(invited=recode(trial.invited)), terms)
    pd.testing.assert_frame_equal(other.fit_mle().effects(), fit.effects(), atol=1e-4)
    pd.testing.assert_frame_equal(other.fit_map().effects(), mode.effects(), atol=1e-4)


def test_everyone_joining_when_invited_is_the_mirror_image(trial, fit):
    other = model(trial.assign(d=1 - trial.d)).fit_mle()
    assert other.loglik == pytest.approx(fit.loglik) and found(other, "separation").severity == "note"
    assert other.params["beta[d]"] == pytest.approx(-fit.params["beta[d]"], abs=1e-4)


def test_villages_without_a_joiner_need_no_merging(trial):
    fit = model(trial, "C(village) + road").fit_mle()
    effect = fit.effects().loc["output"]
    assert not fit.problems and effect["lower"] < EFFECT < effect["upper"]


def test_the_first_stage_and_its_tests_are_those_of_the_invited(trial, fit):
    invited = trial[trial.invited == 1]
    own = sm.Probit(invited.d, sm.add_constant(invited.road)).fit(disp=0)
    row = fit.first_stage().loc["gamma[road]"]
    assert (row["estimate"], row["std_error"]) == pytest.approx((own.params["road"], own.bse["road"]), rel=1e-5)
    null = stats.bernoulli.logpmf(trial.d, trial.d.mean()).sum()
    assert fit.test("instruments").statistic == pytest.approx(2 * (own.llf - null))
    assert fit.test("normality").statistic == pytest.approx(
        model(invited, "road").fit_mle().test("normality").statistic
    )


def test_the_default_prior_treats_the_invited_as_if_they_were_all_the_data(trial):
    invited = trial[trial.invited == 1]
    whole, alone = model(trial).priors, model(invited, "road").priors
    ours = np.array([[1, 1, 0], [0, 0, 1]]) @ whole.joint.factor[whole.layout.gamma]
    theirs = alone.joint.factor[alone.layout.gamma]
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-9)
    np.testing.assert_allclose([[1, 1, 0], [0, 0, 1]] @ whole.joint.mean[whole.layout.gamma], 0, atol=1e-9)


def test_a_prior_stated_for_the_offer_alone_is_not_fought_by_the_intercepts_default(trial):
    mode = model(trial, priors={"gamma[invited]": sfa.Prior("Normal", mu=0, sigma=3)}).fit_map()
    assert -8 < mode.params["gamma[Intercept]"] < -2 and not mode.problems


@pytest.mark.parametrize("engine", ["compiled", pytest.param("pymc", marks=pytest.mark.slow)])
@pytest.mark.newest_stack
def test_the_posterior_converges_and_agrees_with_the_likelihood(fit, engine):
    post = fit.model.sample(500, random_seed=0, engine=engine, progressbar=False)
    effect, slope = post.effects().loc["output"], post.summary().loc["gamma[road]"]
    assert post.convergence.ok and effect["lower"] < EFFECT < effect["upper"]
    assert abs(slope["mean"] - fit.params["gamma[road]"]) < 0.25 * slope["sd"]


def test_a_new_row_that_joined_uninvited_can_only_have_been_assigned(trial, fit):
    rows = trial[trial.invited == 0].head(3)
    for ask in (fit.predict, lambda data: fit.efficiency(data=data)):
        assert len(ask(trial)) == len(trial)
        with pytest.raises(sfa.Error, match="against that rule in 3 rows"):
            ask(rows.assign(d=1))
    gain = fit.predict(rows.assign(d=1), self_selected=False)["mean"] - fit.predict(rows)["mean"]
    np.testing.assert_allclose(gain, fit.params["beta[d]"], atol=1e-6)
    assert len(fit.efficiency("residual", data=rows.assign(d=1))) == 3


def test_a_saved_fit_says_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert repr(sfa.load(tmp_path / "fit.nc")) == repr(fit)


def test_separation_by_a_term_of_the_frontier_warns_that_those_rows_have_no_counterparts(trial):
    with pytest.warns(sfa.DataWarning) as caught:
        assert not model(trial, formula="y ~ area + d + invited").fit_mle().problems
    assert [warning.message.finding.kind for warning in caught] == ["separation_by_covariate"]


def test_a_handful_of_refusals_is_too_few_to_show_who_selects(trial):
    keen = trial.invited.mask(trial.index.isin(trial.index[trial.invited == 1][:4]), 0)
    with pytest.warns(sfa.DataWarning) as caught:
        model(trial.assign(d=keen), "invited")
    assert "few_choices" in [warning.message.finding.kind for warning in caught]


def test_full_compliance_is_refused_with_a_remedy_that_works(trial):
    complied = trial.assign(d=trial.invited)
    with pytest.raises(sfa.Error, match=r'^invited separates.*Remove it from treatment=.*endogeneity="none"'):
        model(complied)
    assert not model(complied, "1", endogeneity="none").fit_mle().problems


@pytest.mark.parametrize("seed", range(12))
def test_the_certain_rows_are_those_that_some_index_can_separate(seed):
    rng = np.random.default_rng(seed)
    group, x = np.arange(60) % 5, rng.standard_normal(60)
    treated = (2 * rng.standard_normal(5)[group] + 2 * x + rng.standard_normal(60) > 0).astype(float)
    dummies = group == np.arange(5)[:, None]
    matrix = np.vstack([dummies, dummies * x if seed % 2 else x])
    signed, free = (matrix * (2 * treated - 1)).T, [(None, None)] * len(matrix)
    costs, limits = np.r_[np.zeros(len(matrix)), -np.ones(60)], np.hstack([-signed, np.eye(60)])
    credits = optimize.linprog(costs, limits, np.zeros(60), bounds=free + [(0, 1)] * 60).x[len(matrix) :]
    np.testing.assert_array_equal(fit_probit(matrix, treated).certain, credits > 0.5)
