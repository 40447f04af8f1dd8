"""The probit's average marginal effects and its fit, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from known_truth import FARMS, KNOWN, PANEL, placed, survey, village_farms
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")


@pytest.fixture(scope="module")
def data():
    data = survey(400)
    return data.assign(owner=(data.index % 3 == 0).astype(int), school2=data["school"] ** 2, weight=1 + data.index % 4)


def effects(data, terms, **options):
    """The probit is fitted alone, so any posterior will do."""
    return placed(
        sfa.Frontier("y ~ d", data, treatment=f"d ~ {terms}", **options), KNOWN, draws=2
    ).first_stage_effects()


def by_hand(probit, before, after, distance=1.0, weights=None):
    """The mean change in statsmodels' predictions between two sets of rows, and its error by the delta method."""
    matrices = [smf.ols(probit.model.formula, rows).exog for rows in (before, after)]

    def effect(params):
        low, high = (stats.norm.cdf(matrix @ params) for matrix in matrices)
        return np.atleast_1d(np.average((high - low) / distance, weights=weights))

    gradient = approx_fprime(probit.params.to_numpy(), effect, 1e-5, centered=True).ravel()
    return effect(probit.params.to_numpy())[0], np.sqrt(gradient @ probit.cov_params().to_numpy() @ gradient)


def test_slopes_dummies_and_the_fit_are_those_of_statsmodels(data):
    table, probit = effects(data, "owner + school + distance"), smf.probit("d ~ owner + school + distance", data)
    probit = probit.fit(disp=False)
    expected = probit.get_margeff(dummy=True).summary_frame().to_numpy()[:, [0, 1, 4, 5, 3]]
    assert list(table.index[:3]) == ["owner: 1 vs 0", "school", "distance"]
    np.testing.assert_allclose(table.iloc[:3], expected, rtol=1e-5, atol=1e-9)
    correct = np.trace(probit.pred_table()) / 400
    np.testing.assert_allclose(table["estimate"][3:], [400, probit.llf, probit.llr, 3, probit.prsquared, correct], 1e-6)
    assert table.loc["likelihood-ratio chi-square", "pvalue"] == pytest.approx(probit.llr_pvalue, rel=1e-4, abs=0)


def test_a_column_acts_through_its_logs_products_and_generated_squares(data):
    table = effects(data, "log(land) * distance + school + school2")
    probit = smf.probit("d ~ np.log(land) * distance + school + I(school ** 2)", data).fit(disp=False)
    assert "school2" not in table.index
    for column in ("land", "distance", "school"):
        before, after = (data.assign(**{column: data[column] + step}) for step in (-1e-4, 1e-4))
        expected = by_hand(probit, before, after, 2e-4)
        np.testing.assert_allclose(table.loc[column, ["estimate", "std_error"]], expected, rtol=1e-4)


def test_a_factor_gets_the_change_from_its_first_level(data):
    probit = smf.probit("d ~ region + distance", data).fit(disp=False)
    west, north = (probit.predict(data.assign(region=level)).mean() for level in ("west", "north"))
    assert effects(data, "region + distance").loc["region: west vs north", "estimate"] == pytest.approx(west - north)


def test_weights_count_as_repeated_rows_and_the_test_is_then_walds(data):
    table = effects(data, "school + distance", weights="weight")
    probit = smf.probit("d ~ school + distance", data.loc[data.index.repeat(data["weight"])]).fit(disp=False)
    np.testing.assert_allclose(table["estimate"][:2], probit.get_margeff().margeff, rtol=1e-5)
    assert table.loc["pseudo R²", "estimate"] == pytest.approx(probit.prsquared)
    assert "Wald chi-square" in table.index and "likelihood-ratio chi-square" not in table.index


def test_a_panel_has_one_choice_for_each_producer_and_clusters_are_allowed_for():
    data = village_farms()
    table = sfa.Frontier(**FARMS, data=data, **PANEL).fit_mle(starts=1, cluster="village").first_stage_effects()
    farms = data.groupby("farm").first()
    clustered = {"groups": farms["village"], "use_correction": False}
    probit = smf.probit("d ~ w", farms).fit(disp=False, cov_type="cluster", cov_kwds=clustered)
    margins, correction = probit.get_margeff(), 20 / 19
    expected = [margins.margeff[0], margins.margeff_se[0] * np.sqrt(correction)]
    np.testing.assert_allclose(table.loc["w", ["estimate", "std_error"]], expected, rtol=1e-5)
    assert table.loc["producers", "estimate"] == len(farms)
    assert table.loc["Wald chi-square", "estimate"] == pytest.approx(probit.tvalues["w"] ** 2 / correction, rel=1e-5)


def test_a_full_set_of_dummies_has_the_same_wald_test_as_an_intercept(data):
    full, usual = (effects(data, f"{start}region + distance", weights="weight") for start in ("0 + ", ""))
    np.testing.assert_allclose(full, usual, rtol=1e-5)


def test_where_nobody_joins_without_an_offer_its_effect_is_the_take_up(data):
    data = data.assign(offer=data.index % 2, d=data["d"] * (data.index % 2))
    offered = data[data["offer"] == 1]
    probit = sm.Probit(offered["d"], sm.add_constant(offered["distance"])).fit(disp=False)
    table, margins = effects(data, "offer + distance"), probit.get_margeff()
    take_up = probit.predict(sm.add_constant(data["distance"])).mean()
    assert table.loc["offer: 1 vs 0", "estimate"] == pytest.approx(take_up, rel=1e-5)
    expected = [margins.margeff[0] / 2, margins.margeff_se[0] / 2]  # half the rows cannot respond
    np.testing.assert_allclose(table.loc["distance", ["estimate", "std_error"]], expected, rtol=1e-4)
