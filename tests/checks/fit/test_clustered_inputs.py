"""The tests of an input's equation allow for the clusters of a fit's standard errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IVGMM
from scipy import stats

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

CONFLICT, INCOMPLETE = "conflicting_input_instruments", "input_equation_incomplete"
VILLAGES, FARMS_EACH = 60, 20


def villages():
    """Simulated farms. `price`, `rain`, `offer`, `road`, `soil` and `shock` vary only between villages."""
    rng, village = np.random.default_rng(0), np.repeat(np.arange(VILLAGES), FARMS_EACH)
    price, rain, offer, road, soil, shock = rng.standard_normal((6, VILLAGES))[:, village]
    x, error, season, luck, slack = rng.standard_normal((5, len(village)))
    d = (0.3 * x + offer + road + error > 0) * 1
    seed = 0.3 * x + 0.4 * d - price + rain + 0.5 * season
    y = 1 + 0.5 * x + 0.3 * seed + 0.1 * d + 0.2 * luck - 0.5 * abs(slack)
    columns = {"y": y, "x": x, "seed": seed, "d": d, "village": village, "shock": shock}
    return pd.DataFrame(columns).assign(price=price, rain=rain, offer=offer, road=road, soil=soil, simulated=True)


FARMS = villages()


def pvalues(kind, data, cluster, **arguments):
    fit = sfa.Frontier(data=data, **arguments).fit_mle(starts=1, cluster=cluster)
    return [finding.values["pvalue"] for finding in fit.findings if finding.kind == kind]


def peer_pvalue(formula, data):
    """That of Hansen's J from linearmodels, clustered by village."""
    return IVGMM.from_formula(formula, data, weight_type="clustered", clusters=data.village).fit().j_stat.pval


def test_the_conflict_of_an_inputs_instruments_is_that_of_linearmodels_with_the_same_clusters():
    data = FARMS.assign(y=FARMS.y + 0.3 * FARMS.rain + 0.1 * FARMS.shock)
    found = pvalues(
        CONFLICT, data, "village", formula="y ~ x + seed + d", input_equations="seed ~ x + d + price + rain"
    )
    assert found == pytest.approx([peer_pvalue("y ~ 1 + x + d + [seed ~ price + rain]", data)], rel=1e-6)


def test_the_conflict_of_the_treatments_instruments_on_an_input_is_that_of_linearmodels_with_the_same_clusters():
    data = FARMS.assign(seed=FARMS.seed + 0.6 * FARMS.road - FARMS.rain)
    model = {"formula": "y ~ x + seed + d", "treatment": "d ~ x + offer + road", "endogeneity": "noise"}
    found = pvalues(CONFLICT, data, "village", input_equations="seed ~ x + d + price", **model)
    assert found == pytest.approx([peer_pvalue("seed ~ 1 + x + price + [d ~ offer + road]", data)], rel=1e-6)


def test_a_conflict_that_the_villages_shocks_could_explain_goes_once_the_fit_is_clustered():
    data = FARMS.assign(y=FARMS.y + 0.2 * FARMS.rain + FARMS.shock)
    model = {"formula": "y ~ x + seed + d", "input_equations": "seed ~ x + d + price + rain"}
    assert peer_pvalue("y ~ 1 + x + d + [seed ~ price + rain]", data) > 0.001
    assert pvalues(CONFLICT, data, None, **model) and not pvalues(CONFLICT, data, "village", **model)


def test_the_evidence_of_an_omitted_term_is_its_clustered_score():
    data = FARMS.assign(seed=FARMS.seed + 2 * FARMS.soil)
    model = {"formula": "y ~ x + seed + d + soil", "input_equations": "seed ~ x + d + price"}
    seed, soil = (smf.ols(f"{name} ~ x + d + price", data).fit().resid for name in ("seed", "soil"))
    scores = (seed * soil).groupby(data.village).sum()
    z = scores.sum() / np.sqrt((scores**2).sum() * VILLAGES / (VILLAGES - 1))
    assert pvalues(INCOMPLETE, data, "village", **model) == pytest.approx([2 * stats.norm.sf(abs(z))], rel=1e-6)
