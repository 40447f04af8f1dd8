"""Each finding is raised where its cause is, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at

import bayes_sfa as sfa
from bayes_sfa.checks.fit.identifiers import repeated_identifiers
from bayes_sfa.checks.fit.overlap import poor_overlap
from bayes_sfa.findings import Finding, Ledger, ranked
from bayes_sfa.inference.draws import Draws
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


def about(fit, words):
    return [finding.severity for finding in fit.findings if words in finding.text]


def test_a_text_is_listed_once_at_its_gravest():
    listed = ranked([Finding("a", "note"), Finding("b", "warning"), Finding("a", "serious")])
    assert [finding.labelled for finding in listed] == ["Serious: a", "Warning: b"]
    assert list(map(str, listed)) == ["Warning: This is serious. a", "Warning: b"]


def test_a_failure_is_a_finding_until_the_part_succeeds_and_an_interrupt_is_none():
    def interrupt():
        raise KeyboardInterrupt

    ledger = Ledger()
    assert [ledger.attempt(part, lambda: 1 / 0) for part in ("one", "two")] == [None, None]
    (finding,) = ledger.findings
    assert finding.text.startswith("One and two could not") and "ZeroDivisionError" in finding.text
    assert [ledger.attempt(part, lambda: 3) for part in ("one", "two")] == [3, 3] and ledger.findings == ()
    with pytest.raises(KeyboardInterrupt):
        ledger.attempt("one", interrupt)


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
    assert ["differ most in size." in finding.text for finding in found] == [True] * poor


@pytest.mark.parametrize(("rho_v", "expected"), [(-0.96, ["warning"]), (0.96, ["warning"]), (0.8, [])])
def test_a_posterior_with_a_correlation_near_its_limit_says_so(rho_v, expected):
    model = growers(100)
    params = dict.fromkeys(model.labels, 0.3) | {"rho_v": rho_v}
    assert about(posterior_at(model, params, 5), f"rho_v is {rho_v}") == expected


@pytest.mark.parametrize(("rho_v", "rows", "severity"), [(0.975, 6000, "warning"), (1.0, 300, "serious")])
def test_an_estimate_with_a_correlation_near_or_at_its_limit_says_so_once(rho_v, rows, severity):
    assert about(growers(rows, rho_v=rho_v).fit_mle(), "boundary of 1") == [severity]


def test_the_wrong_skew_is_told_once():
    model = growers(skew=1)
    assert any("skew" in text for text in model.warnings)
    assert about(model.fit_mle(), "skew") == ["serious"]


PANEL = pd.MultiIndex.from_product([[2019, 2020], range(6)], names=["year", "farm"])


@pytest.mark.parametrize(
    ("index", "clusters", "severity", "words"),
    [
        (pd.Index(list("aabbcd"), name="farm"), None, "warning", "4 rows share 2 of its 4 values"),
        (pd.Index(list("aabbcd"), name="farm"), [0, 0, 0, 0, 1, 1], "note", "cannot be told apart"),
        (pd.Index(list("aabbcd"), name="farm"), [0, 1, 0, 1, 0, 1], "warning", "cluster='farm'"),
        (pd.Index([1, 1, 2, 2, 3, 3]), None, "warning", "as independent"),
        (pd.concat([pd.Series(range(4)), pd.Series(range(3))]).index, None, "note", "only row numbers"),
        (pd.Index(["a", None, None, "b"], name="farm"), None, "note", "2 rows have no identifier"),
        (PANEL, None, "warning", "The identifier farm repeats"),
        (PANEL, [*range(6), *range(6)], None, ""),
        (pd.concat({"east": pd.Series(range(4)), "west": pd.Series(range(4))}).index, None, None, ""),
        (pd.Index(list("abcd"), name="farm"), None, None, ""),
    ],
)
def test_rows_that_share_an_identifier_are_told_from_stacked_tables(index, clusters, severity, words):
    found = list(repeated_identifiers(index, clusters and np.array(clusters)))
    assert [(finding.severity, words in finding.text) for finding in found] == [(severity, True)] * bool(severity)


def test_the_groups_correlation_near_its_limit_says_so():
    model = model_of(growers(100).replace(formula="crop ~ size + joined", groups="zone"))
    theta = np.where(model.layout.index == "rho_group", 0.96, 0.3)
    (finding,) = _near_one(Draws(model, theta[None, None], 0), theta, theta > 0.9)
    assert "rho_group is 0.960" in finding.text and "each group's level" in finding.text
