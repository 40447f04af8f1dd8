"""Transient inefficiency and combined identifiers, in the analyses that were written before them."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.mle.consequences import numbers_resting_on
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

MODEL = {"formula": "y ~ x + d", "inefficiency": "z", "treatment": "d ~ w", "endogeneity": "noise"}
MODEL |= {"panel": "farm", "period": "year"}
PLAIN = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[z]": 0.2, "gamma[Intercept]": 0, "gamma[w]": 1}
PLAIN |= {"sigma_u": 0.5, "sigma_v": 0.1, "rho_v": 0.3, "sigma_unit": 0.3}
TRUTH = PLAIN | {"sigma_transient": 0.4, "omega[d]": -0.6}
SKEWNESS = "residual skewness within a producer"


def farms(sign=1):
    rng = np.random.default_rng(0)
    farm, year = np.divmod(np.arange(600), 4)
    w, z, eta, luck, slack = rng.standard_normal((5, 150))[:, farm]
    x, noise, slip = rng.standard_normal((3, 600))
    d = 1 * ((w + eta >= 0) & (year > 1))
    inefficiency = 0.5 * np.exp(0.2 * z) * abs(slack) + 0.4 * np.exp(-0.6 * d) * abs(slip)
    y = 1 + 0.5 * x + 0.1 * d + 0.3 * (0.3 * eta + np.sqrt(0.91) * luck) + 0.1 * noise - sign * inefficiency
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "d": d, "farm": farm, "year": year, "zone": farm % 2})


@pytest.fixture(scope="module")
def known():
    return posterior_at(sfa.Frontier(data=farms(), **MODEL, transient="d"), TRUTH, 2)


def test_a_parts_marginal_effects_list_only_its_own_determinants(known):
    assert list(known.marginal_effects(part="persistent").index) == ["z"]
    table = known.marginal_effects("inefficiency", part="transient")
    assert table["mean"].tolist() == pytest.approx([stats.halfnorm.mean(scale=0.4) * (np.exp(-0.6) - 1)])


def test_a_part_without_determinants_names_its_own_argument():
    model = sfa.Frontier(data=farms(), **MODEL, transient="1")
    with pytest.raises(sfa.Error, match=r"of transient inefficiency.*transient="):
        posterior_at(model, PLAIN | {"sigma_transient": 0.4}, 2).marginal_effects(part="transient")


def test_the_other_part_does_not_make_arbitrary_groups_look_selected(known):
    table = known.marginal_effects("inefficiency", by="zone", part="transient")
    np.testing.assert_allclose(table["mean"], stats.halfnorm.mean(scale=0.4) * (np.exp(-0.6) - 1))


def test_an_arbitrary_omega_spoils_what_an_arbitrary_delta_does():
    spoiled = []
    for block, options in (("omega", {"transient": "d"}), ("delta", {"inefficiency": "d"})):
        model = model_of(sfa.Frontier(data=farms(), **MODEL | options))
        spoiled.append(numbers_resting_on(model, model.layout.named(block)))
    assert spoiled[0] == spoiled[1]


def test_by_takes_the_name_of_a_combined_level(known):
    rows = known.mean_efficiency(by="zone:year")["rows"]
    assert rows.to_dict() == farms().groupby(["zone", "year"]).size().to_dict()


def test_a_panels_test_of_rho_v_speaks_of_the_lasting_level():
    assert "lasting level" in sfa.Frontier(data=farms(), **MODEL).fit_mle(starts=1).test("rho_v").verdict


@pytest.mark.parametrize(
    ("kind", "sign", "suggested"), [("production", 1, True), ("cost", -1, True), ("production", -1, False)]
)
def test_the_predictive_check_suggests_transient_inefficiency_for_skewness_of_its_sign(kind, sign, suggested):
    data = farms(sign)
    model = sfa.Frontier(data=data, **MODEL, kind=kind)
    check = posterior_at(model, PLAIN | {"sigma_v": 0.25}, 200).posterior_predictive(random_seed=0)
    terms = data[["x", "d"]].assign(constant=1)
    residuals = data.y - terms @ np.linalg.lstsq(terms, data.y)[0]
    expected = stats.skew(residuals - residuals.groupby(data.farm).transform("mean"))
    assert check.summary().loc[SKEWNESS, "observed"] == pytest.approx(expected)
    assert SKEWNESS in check.verdict
    assert ("transient=" in check.verdict) == suggested
