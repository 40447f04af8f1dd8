"""Tables that build their own intervals have the summary's small-sample correction. All data are simulated."""

import numpy as np
import pytest
from few_clusters import model_of, sample

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.PackageWarning")


def test_a_common_technology_has_the_pvalue_of_the_lone_coefficient():
    fit = model_of(sample(0, treated=3)).fit_mle(cluster="village")
    assert fit.metafrontier().attrs["common_technology"]["pvalue"] == pytest.approx(fit.summary().pvalue["beta[d]"])
    assert "corrected for small samples" in repr(sfa.journal_table([fit]))


def test_the_probits_lone_slope_and_its_wald_test_have_one_pvalue():
    data = sample(1).eval("offer = 1 * (village < 3)")
    fit = sfa.Frontier("y ~ x + d", data, treatment="d ~ offer", endogeneity="none").fit_mle(cluster="village")
    table = fit.first_stage_effects()
    assert table.pvalue["Wald chi-square"] == pytest.approx(fit.first_stage().pvalue["gamma[offer]"])
    # The effect is nearly proportional to the slope.
    assert table.pvalue.iloc[0] == pytest.approx(table.pvalue["Wald chi-square"], rel=0.1)


@pytest.mark.slow
def test_a_posterior_warns_if_two_rows_have_the_weight_of_an_arm():
    rows = np.arange(600)
    data = sample(2, villages=rows, treated=60).assign(w=np.where(rows < 2, 100.0, 1.0))
    post = model_of(data).sample(draws=200, chains=1, random_seed=0, progressbar=False)
    assert [finding.values["arm"] for finding in post.findings if finding.kind == "few_clusters"] == ["treated"]
