"""The likelihood ratio between two fits, and the joint Wald test of a block or a term."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from known_truth import FARMS, PANEL, survey, villages
from scipy import stats

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

DATA = survey(400).assign(labor=np.random.default_rng(1).lognormal(size=400), village=np.arange(400) % 30)
DATA = DATA.assign(school2=DATA["school"] ** 2, weight=1 + DATA.index % 3)
BASE = {"formula": "y ~ log(land) + log(labor) + d", "inefficiency": "school", "treatment": "d ~ school + distance"}
TRANSLOG = "y ~ translog(land, labor) + d"


@cache
def fit(**changes):
    return sfa.Frontier(**(BASE | {"endogeneity": "noise"} | changes), data=DATA).fit_mle(starts=1)


def test_a_cobb_douglas_is_tested_against_a_translog_whose_terms_have_other_names():
    small, large = fit(), fit(formula=TRANSLOG)
    test, statistic = sfa.likelihood_ratio(small, large), 2 * (large.loglik - small.loglik)
    assert (test.statistic, test.pvalue) == pytest.approx((statistic, stats.chi2.sf(statistic, 3)))
    assert "cluster" not in test.verdict and test.attrs["simulated"]
    assert "ignores the clusters" in sfa.likelihood_ratio(small, large.with_cov(cluster="village")).verdict


def test_the_rows_may_come_in_another_order_and_a_scale_stands_for_its_blocks_intercept():
    large = fit().model.replace(data=DATA.iloc[::-1], inefficiency="I(school + 3) + d").fit_mle(starts=1)
    assert sfa.likelihood_ratio(fit(), large).distribution == "chi-square(1)"


def test_a_symmetric_rho_u_gets_the_mixture_of_the_fits_own_test():
    large = fit(endogeneity="both")
    for small, name in ((fit(), "rho_u"), (fit(endogeneity="none"), "exogeneity")):
        test, own = sfa.likelihood_ratio(small, large), large.test(name)
        assert "mixture" in test.distribution and test.distribution == own.distribution
        assert test.pvalue == pytest.approx(own.pvalue, rel=1e-3)


def test_two_regimes_are_two_ordinary_restrictions():
    assert sfa.likelihood_ratio(fit(), fit(regimes=True)).distribution == "chi-square(2)"


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"law": "truncated_normal"}, {"endogeneity": "both", "dependence": "monotone"}])
def test_mu_and_a_monotone_rho_u_are_inside_their_ranges_at_zero(changes):
    assert sfa.likelihood_ratio(fit(), fit(**changes)).distribution == "chi-square(1)"


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"tails": "heavy"}, {"failures": "1"}, {"classes": 2}])
def test_a_further_component_of_a_mixture_is_refused(changes):
    with pytest.raises(sfa.Error, match="unidentified"):
        sfa.likelihood_ratio(fit(), fit(**changes))


@pytest.mark.slow
def test_terms_can_be_tested_within_a_mixture_that_both_fits_have():
    small, large = fit(failures="1"), fit(failures="1", formula=TRANSLOG)
    assert sfa.likelihood_ratio(small, large).distribution == "chi-square(3)"


@pytest.mark.slow
def test_a_panels_scale_is_on_a_boundary_and_takes_its_correlation_with_it():
    model = sfa.Frontier(**FARMS, data=villages(20, 4, 3), **PANEL, endogeneity="none")
    small = model.replace(unit_effect=False).fit_mle(starts=1)
    assert (
        sfa.likelihood_ratio(small, model.fit_mle(starts=1)).distribution == "an equal mixture of 0 and chi-square(1)"
    )
    assert (
        "upper bound"
        in sfa.likelihood_ratio(small, model.replace(endogeneity="inefficiency").fit_mle(starts=1)).verdict
    )
    with pytest.raises(sfa.Error, match=r"\(rho_v\) unidentified"):
        sfa.likelihood_ratio(small, model.replace(endogeneity="noise").fit_mle(starts=1))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"formula": "y ~ land + log(labor) + d + region"}, r"not nested.*beta\[log\(land\)\]"),
        ({"formula": TRANSLOG, "endogeneity": "none"}, "only the smaller one estimates rho_v"),
        ({"formula": TRANSLOG, "inefficiency": None}, "only the smaller one estimates delta"),
        ({"formula": "I(2 * y) ~ translog(land, labor) + d"}, "not of the same data"),
        ({"formula": TRANSLOG, "kind": "cost"}, "cost frontier"),
        ({"formula": TRANSLOG, "weights": "weight"}, "not valid with weights"),
        ({"endogeneity": "none"}, "smaller model first"),
    ],
)
def test_fits_that_have_no_likelihood_ratio_are_refused(changes, said):
    with pytest.raises(sfa.Error, match=said):
        sfa.likelihood_ratio(fit(), fit(**changes))


def test_a_mode_and_a_larger_fit_below_its_maximum_are_refused():
    large = fit(formula=TRANSLOG)
    with pytest.raises(sfa.Error, match="posterior mode"):
        sfa.likelihood_ratio(fit().model.fit_map(starts=1), large)
    stuck = replace(large._point, optimum=replace(large._point.optimum, loglik=fit().loglik - 1))
    with pytest.raises(sfa.Error, match="not at the maximum"):
        sfa.likelihood_ratio(fit(), replace(large, _point=stuck))


@pytest.fixture(scope="module")
def rich():
    changes = {"formula": "y ~ log(land) * d + region", "inefficiency": "school + school2 + d"}
    return fit(**changes).with_cov(cluster="village")


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"block": "inefficiency"}, ["delta[school]", "delta[school2]", "delta[d]"]),
        ({"block": "gamma"}, ["gamma[school]", "gamma[distance]"]),
        ({"terms": "region"}, ["beta[region[T.south]]", "beta[region[T.west]]"]),
        ({"terms": "school"}, ["delta[school]", "delta[school2]", "gamma[school]"]),
        ({"terms": "d", "block": "frontier"}, ["beta[d]", "beta[log(land):d]"]),
        ({"terms": ["log(land)", "distance"]}, ["beta[log(land)]", "beta[log(land):d]", "gamma[distance]"]),
    ],
)
def test_a_joint_test_is_the_wald_test_of_the_coefficients_that_it_finds(rich, options, labels):
    values = rich.params[labels].to_numpy()
    statistic = values @ np.linalg.solve(rich.covariance.loc[labels, labels], values)
    test = rich.test("joint", **options)
    assert test.statistic == pytest.approx(statistic) and f"F({len(labels)}, " in test.distribution


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "Name what to test"),
        ({"block": "noise"}, "is not known"),
        ({"terms": "regoin"}, "Did you mean 'region'"),
        ({"terms": "region", "block": "delta"}, "no coefficient of delta"),
        ({"terms": []}, "is empty"),
    ],
)
def test_a_joint_test_of_nothing_is_refused(rich, options, said):
    with pytest.raises(sfa.Error, match=said):
        rich.test("joint", **options)
