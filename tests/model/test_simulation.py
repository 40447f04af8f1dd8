"""The simulators: of the paper's design, of any model, and of the stand-in for the paper's survey."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import MODELS, PAPER, RICE, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.studies import el_salvador, paper

SCALARS = {"sigma_u": 0.4, "sigma_v": 0.2, "rho_u": 0.6, "rho_v": -0.5}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


def model_file(name):
    return tomllib.loads((MODELS / f"{name}.toml").read_text(encoding="utf-8"))


def small_params(model):
    return {label: SCALARS.get(label, 0.1) for label in model.priors.table().index}


@pytest.mark.parametrize("rho_u", [0.0, 0.95])
def test_the_papers_design_agrees_with_an_independent_simulation_of_it(rho_u):
    ours, other = sfa.simulate_paper(40_000, rho_u, random_seed=0), simulated_farms(40_000, rho_u, seed=1)
    ours = ours.rename(columns={"true_efficiency": "true_te"})
    assert ours["true_te"].mean() == pytest.approx(0.3847, abs=0.005)
    np.testing.assert_allclose(ours[other.columns].corr(), other.corr(), atol=0.025)
    for column in ("y", "true_te"):
        assert stats.ks_2samp(ours[column][ours.d == 1], other[column][other.d == 1]).pvalue > 0.001
    # Inefficiency is high at both ends of eta, so it shows among those who chose against the odds.
    surprising = [frame["true_te"][(frame.w1 + frame.x1 < -2) & (frame.d == 1)].mean() for frame in (ours, other)]
    assert surprising[0] == pytest.approx(surprising[1], abs=0.05)


def test_simulated_data_stay_labelled_through_a_csv_file(tmp_path):
    sample = sfa.simulate_paper(300, random_seed=0)
    pd.testing.assert_frame_equal(sample, sfa.simulate_paper(300, random_seed=0))
    sample.to_csv(tmp_path / "sample.csv", index=False)
    assert sample.attrs["simulated"] is True
    assert sfa.Frontier(data=pd.read_csv(tmp_path / "sample.csv"), **PAPER).simulated


@pytest.mark.parametrize("wrong", [{"n": 0}, {"n": 2.5}, {"rho_u": 1.2}, {"rho_u": "high"}, {"random_seed": -1}])
def test_the_papers_simulator_names_a_wrong_argument(wrong):
    with pytest.raises(sfa.Error, match=next(iter(wrong))):
        sfa.simulate_paper(**wrong)


@pytest.mark.parametrize(("kind", "sign"), [("production", -1), ("cost", 1)])
def test_a_models_simulation_follows_its_equations_under_the_new_treatment(kind, sign):
    model = sfa.Frontier(data=simulated_farms(30_000), noise="d", kind=kind, **PAPER)
    changes = {"delta[d]": -0.7, "delta[z1]": 0.3, "kappa[d]": 0.4, "beta[x1:d]": 2.0, "sigma_v": 0.5, "rho_u": 0.0}
    params = paper.true_params(0).to_dict() | changes
    new = model.simulate(params, random_seed=0)  # the seed of the covariates too, which must do no harm
    probit = smf.probit(PAPER["treatment"], new).fit(disp=False)
    assert (abs(probit.params - [params[f"gamma[{term}]"] for term in probit.params.index]) < 4 * probit.bse).all()

    base = new.true_inefficiency / np.exp(0.3 * new.z1 - 0.7 * new.d)
    assert stats.kstest(base, stats.halfnorm(scale=params["sigma_u"]).cdf).pvalue > 0.001
    frontier = 0.41359 * (new.x1 + new.x2 + new.x2 * new.d) + 2.0 * new.x1 * new.d
    noise = (new.y - frontier - sign * new.true_inefficiency) / (0.5 * np.exp(0.4 * new.d))
    assert stats.kstest(noise, "norm").pvalue > 0.001
    # Heckman's correction: E[V | d] is rho_v sigma_v times the probit's generalised residual.
    assert np.polyfit(probit.resid_generalized, noise, 1)[0] == pytest.approx(0.5, abs=0.035)


def test_an_interaction_that_was_computed_as_a_column_follows_the_new_treatment():
    farms = simulated_farms(300)
    model = sfa.Frontier("y ~ x1 + d + product", farms.assign(product=farms.x1 * farms.d), treatment="d ~ w1")
    new = model.simulate(small_params(model) | {"beta[product]": 5.0, "sigma_v": 1e-9}, random_seed=0)
    assert (new.d != farms.d).any()
    np.testing.assert_allclose(new["product"], new.x1 * new.d, atol=1e-12)
    frontier = 0.1 + 0.1 * new.x1 + 0.1 * new.d + 5 * new.x1 * new.d
    np.testing.assert_allclose(new.y, frontier - new.true_inefficiency, atol=1e-7)


def test_a_simulated_survey_keeps_its_coding_and_refits_to_the_truth(rice):
    farms = rice.set_index(rice["id"].astype(str)).rename_axis("farm")  # labels repeat
    farms.iloc[3, farms.columns.get_loc("seed")] = np.nan
    before = farms.copy()
    model = sfa.Frontier(data=farms, endogeneity="noise", **RICE)
    truth = pd.Series(small_params(model)) * 1.0
    truth[truth.index.str.startswith("gamma")] = 0.0
    truth[truth.index.str.contains("region")] = [1.0, -1.0, 0.5, -0.5, 1.0]
    new = model.simulate(truth, random_seed=0)
    pd.testing.assert_frame_equal(farms, before)
    assert new.index.equals(farms.index.delete(3))
    assert set(new["bimas"]) == {"no", "yes", "mixed"}
    assert new.attrs["true_params"] == truth.to_dict()
    fit = model.replace(data=new).fit_mle()
    assert fit.model.simulated
    assert (abs(fit.params - truth) < 4 * fit.std_errors).all()


@pytest.mark.parametrize(
    ("left", "evaluate"),
    [
        ("cost", lambda new: new.cost),
        ("log(cost / price)", lambda new: np.log(new.cost / new.price)),
        ("I(log(cost) - log(price))", lambda new: np.log(new.cost / new.price)),
        ("log10(cost)", lambda new: np.log10(new.cost)),
        ("log(cost + 1)", lambda new: np.log1p(new.cost)),
        ("I(cost / 1000)", lambda new: new.cost / 1000),
        ("log(price / cost)", lambda new: np.log(new.price / new.cost)),
    ],
)
def test_the_outcome_is_written_back_through_the_left_side_of_the_formula(left, evaluate):
    rng = np.random.default_rng(0)
    firms = pd.DataFrame({"cost": rng.integers(1, 50, 80), "price": rng.lognormal(size=80)})
    params = {"beta[Intercept]": 1.0, "beta[log(price)]": 0.5, "sigma_u": 0.3, "sigma_v": 1e-9}
    new = sfa.Frontier(f"{left} ~ log(price)", firms, kind="cost").simulate(params, random_seed=0)
    assert new["price"].equals(firms["price"])
    np.testing.assert_allclose(evaluate(new), 1 + 0.5 * np.log(firms.price) + new.true_inefficiency, atol=1e-7)


@pytest.mark.parametrize("left", ["sqrt(size)", "center(size)"])
def test_an_outcome_that_cannot_be_written_back_is_explained(rice, left):
    model = sfa.Frontier(f"{left} ~ log(seed)", rice)
    with pytest.raises(sfa.Error, match="Compute the outcome as a column of its own"):
        model.simulate(small_params(model), random_seed=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta[X1]": 1}, r"Did you mean 'beta\[x1\]'"),
        ({"sigma_v": None}, "no value for sigma_v"),
        ({"sigma_u": -1}, "zero or more"),
        ({"rho_v": np.nan}, "finite number"),
        ({"rho_u": 0.5}, "holds rho_u at zero"),
        ({"delta[z1]": 1e4}, "overflow"),
    ],
)
def test_wrong_parameters_are_named(changes, message):
    model = sfa.Frontier(data=simulated_farms(200), endogeneity="noise", **PAPER)
    params = {label: value for label, value in (small_params(model) | changes).items() if value is not None}
    with pytest.raises(sfa.Error, match=message):
        model.simulate(params, random_seed=0)


@pytest.mark.parametrize(("scheme", "rho_u"), [(1, 0), (2, 0.5), (3, 0.95)])
def test_the_model_files_hold_the_papers_schemes(scheme, rho_u):
    file = model_file(f"paper_scheme_{scheme}")
    assert (file["model"], file["data"]["rho_u"], paper.SCHEMES[scheme]) == (PAPER, rho_u, rho_u)


def test_the_el_salvador_file_has_the_56_parameters_that_the_survey_is_drawn_from():
    survey, formulas = sfa.simulate_el_salvador(random_seed=1), model_file("el_salvador_levels")["model"]
    assert formulas == el_salvador.FORMULAS
    model = sfa.Frontier(data=survey, **formulas)
    assert (model.nobs, len(model.labels), model.simulated, model.warnings) == (459, 56, True, ())
    assert list(model.labels) == list(survey.attrs["true_params"])


@pytest.mark.slow
def test_the_simulated_survey_has_the_papers_descriptive_statistics():
    published = {
        "output": (1198.647, 964.018),
        "land": (1.732, 1.821),
        "labor": (75.505, 51.461),
        "fertilizer": (209.037, 159.201),
        "pesticides": (111.615, 112.140),
        "seeds": (62.546, 56.921),
        "tenure": (0.658, 0.475),
        "age_60": (0.257, 0.438),
        "education": (7.022, 3.391),
        "no_income": (0.673, 0.470),
        "foot_access": (0.488, 0.500),
        "car_access": (0.466, 0.499),
        "risk_div": (1.199, 1.758),
        "participation": (0.468, 0.500),
        "far_from_earthquake": (0.756, 0.430),
        "wage": (4.060, 0.987),
        "electricity": (0.820, 0.232),
        "bathroom": (0.776, 0.258),
    }
    surveys = pd.concat([sfa.simulate_el_salvador(random_seed=seed) for seed in range(20)])
    for column, (mean, sd) in published.items():
        assert surveys[column].mean() == pytest.approx(mean, abs=0.1 * sd), column
        assert surveys[column].std() == pytest.approx(sd, rel=0.15), column


@pytest.mark.slow
def test_default_nuts_converges_on_the_simulated_survey_and_covers_its_truth():
    survey = sfa.simulate_el_salvador(random_seed=1)
    post = sfa.Frontier(data=survey, **el_salvador.FORMULAS).sample(random_seed=1, progressbar=False)
    summary, scores = post.summary(), post.efficiency()
    assert post.convergence.divergences == 0
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() > 800
    # Of 56 intervals at 95%, more than 8 miss in one sample out of 700.
    assert pd.Series(survey.attrs["true_params"]).between(summary["lower"], summary["upper"]).sum() >= 48
    assert 0.9 < survey["true_efficiency"].between(scores["lower"], scores["upper"]).mean() < 0.99


@pytest.mark.parametrize(
    ("untreated", "joined", "treated"),
    [
        ("no", ["yes"], None),
        (False, [True], None),
        (1, [2], 2),
        ("outsider", ["member"], None),
        ("outsider", ["member"], 1),
        ("none", ["full"] * 200 + ["part"], ["full", "part"]),
    ],
)
@pytest.mark.parametrize("dtype", ["object", "category"])
def test_a_simulated_treatment_keeps_its_labels_and_refits_with_the_same_arguments(untreated, joined, treated, dtype):
    farms = simulated_farms(300)
    labels = pd.Series(untreated, farms.index, dtype=object)
    labels[farms.d == 1] = np.resize(np.array(joined[::-1], dtype=object), int(farms.d.sum()))
    farms = farms.assign(d=labels.astype(dtype))
    farms.attrs = {"coded_one": {"d": "member"}, "title": "A survey"}
    model = sfa.Frontier("y ~ x1 + d", farms, treatment="d ~ w1", treated=treated)
    for seed in range(4):
        new = model.simulate(small_params(model) | {"beta[d]": 50.0}, random_seed=seed)
        assert set(new.d) == {untreated, *joined}
        assert "title" not in new.attrs
        assert f"{(new.y > 25).sum()} of them treated" in repr(model.replace(data=new))


def test_simulated_rows_keep_the_labels_of_their_columns():
    farms = simulated_farms(300)
    farms.attrs = labels = {"variable_labels": {"x1": "Land (ha)"}, "labels": {"y": "Rice"}}
    model = sfa.Frontier("y ~ x1 + d", farms, treatment="d ~ w1")
    new = model.simulate(small_params(model), random_seed=0)
    assert {key: new.attrs[key] for key in labels} == labels


def test_columns_that_are_named_by_numbers_can_be_simulated():
    farms = simulated_farms(300).rename(columns={"y": 2020, "d": 2019})
    model = sfa.Frontier("`2020` ~ x1 + `2019`", farms, treatment="`2019` ~ w1")
    assert model.replace(data=model.simulate(small_params(model), random_seed=0)).labels == model.labels
