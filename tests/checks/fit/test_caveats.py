"""Each finding is raised where its cause is, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at

import bayes_sfa as sfa
from bayes_sfa.checks.fit import caveats
from bayes_sfa.checks.fit.assumptions import correlations_near_one, probit_normality
from bayes_sfa.checks.fit.identifiers import repeated_identifiers
from bayes_sfa.checks.fit.overlap import poor_overlap
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")


def growers(rows=600, *, by_size=0.2, by_road=1.0, base=0.0, rho_v=0.3, skew=-1, treatment="joined ~ size + road"):
    """Simulated growers, who join according to their size and to an instrument."""
    rng = np.random.default_rng(5)
    size, road, eta, noise, slack = rng.standard_normal((5, rows))
    joined = (base + by_size * size + by_road * road + eta > 0).astype(int)
    crop = size + 0.2 * joined + 0.3 * (rho_v * eta + np.sqrt(1 - rho_v**2) * noise) + skew * 0.5 * np.abs(slack)
    data = pd.DataFrame({"crop": crop, "size": size, "road": road, "joined": joined, "zone": np.arange(rows) % 3})
    return sfa.Frontier("crop ~ size + C(zone) + joined", data, treatment=treatment, endogeneity="noise")


def severities(findings, kind):
    return [finding.severity for finding in findings if finding.kind == kind]


def test_a_check_that_fails_is_a_finding_and_the_others_still_run(monkeypatch):
    monkeypatch.delenv("BAYES_SFA_STRICT")
    monkeypatch.setattr(caveats, "poor_overlap", lambda design: 1 / 0)
    found = caveats.of_design(model_of(growers(skew=1)).design)
    assert [finding.kind for finding in found] == ["wrong_skew", "incomplete"]


@pytest.mark.parametrize(
    ("design", "poor"),
    [
        ({"by_size": 4}, True),
        ({"by_size": 4, "treatment": "joined ~ 0 + C(zone) + size + road"}, True),
        ({"by_size": 4, "base": -4}, True),
        ({}, False),
        ({"by_road": 6}, False),
        ({"base": -2.7, "rows": 2000}, False),
        ({"treatment": "joined ~ road"}, False),
    ],
)
def test_overlap_is_judged_on_the_covariates_and_not_on_the_instrument_or_the_share_treated(design, poor):
    found = list(poor_overlap(model_of(growers(**design)).design))
    assert [finding.values["terms"] for finding in found] == ([["size"]] if poor else [])


@pytest.mark.parametrize(("rho_v", "expected"), [(-0.96, ["warning"]), (0.96, ["warning"]), (0.8, [])])
def test_a_posterior_with_a_correlation_near_its_limit_says_so(rho_v, expected):
    model = growers(100)
    params = dict.fromkeys(model.labels, 0.3) | {"rho_v": rho_v}
    found = caveats.of_posterior(posterior_at(model, params, 5)._fit, None)
    assert severities(found, "correlation_near_one") == expected


@pytest.mark.parametrize(("rho_v", "rows", "kind"), [(0.975, 6000, "correlation_near_one"), (1.0, 300, "at_boundary")])
def test_an_estimate_with_a_correlation_near_or_at_its_limit_says_so_once(rho_v, rows, kind):
    found = growers(rows, rho_v=rho_v).fit_mle().findings
    assert [finding.kind for finding in found if finding.values.get("parameter") == "rho_v"] == [kind]


def test_the_wrong_skew_is_told_once_and_is_not_serious():
    found = growers(skew=1).fit_mle().findings
    assert severities(found, "wrong_skew") == ["warning"]
    assert sum("skewness" in finding.values for finding in found) == 1


@pytest.mark.parametrize(("treatment", "count"), [("joined ~ size + exp(road)", 1), ("joined ~ size + road", 0)])
def test_a_probit_with_the_wrong_form_fails_the_test_of_normality(treatment, count):
    found = probit_normality(model_of(growers(treatment=treatment)).design, None)
    assert len(of_checks.PROBIT_NOT_NORMAL.among(found)) == count


PANEL = pd.MultiIndex.from_product([[2019, 2020], range(6)], names=["year", "farm"])
FARMS = pd.Index(list("aabbcd"), name="farm")
REPEATED, AMBIGUOUS = "repeated_identifier", "ambiguous_row_labels"


@pytest.mark.parametrize(
    ("index", "clusters", "expected"),
    [
        (FARMS, None, {REPEATED: {"column": "farm", "rows": 4}}),
        (FARMS, [0, 0, 0, 0, 1, 1], {AMBIGUOUS: {"cause": "repeated", "rows": 4}}),
        (FARMS, [0, 1, 0, 1, 0, 1], {REPEATED: {"column": "farm", "rows": 4}}),
        (pd.Index([1, 1, 2, 2, 3, 3]), None, {REPEATED: {"column": None, "rows": 6}}),
        (pd.Index([0, 1, 2, 3, 0, 1, 2]), None, {AMBIGUOUS: {"cause": "row_numbers", "rows": 6}}),
        (pd.Index(["a", None, None, "b"], name="farm"), None, {AMBIGUOUS: {"cause": "missing", "rows": 2}}),
        (PANEL, None, {REPEATED: {"column": "farm", "rows": 12}}),
        (PANEL, [*range(6), *range(6)], {}),
        (pd.concat({"east": pd.Series(range(4)), "west": pd.Series(range(4))}).index, None, {}),
        (pd.Index(list("abcd"), name="farm"), None, {}),
    ],
)
def test_rows_that_share_an_identifier_are_told_from_stacked_tables(index, clusters, expected):
    found = list(repeated_identifiers(index, None if clusters is None else np.array(clusters)))
    assert [(finding.kind, finding.values) for finding in found] == list(expected.items())
    assert all((finding.severity == "warning") == (finding.kind == REPEATED) for finding in found)


def test_the_groups_correlation_near_its_limit_says_so():
    model = model_of(growers(100).replace(formula="crop ~ size + joined", groups="zone"))
    (finding,) = correlations_near_one(model, np.where(model.layout.index == "rho_group", 0.96, 0.3), 0.9)
    assert finding.values == {"parameter": "rho_group", "value": 0.96}
