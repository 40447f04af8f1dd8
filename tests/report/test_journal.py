"""A journal table shows each fit's own numbers, and stars only where a Wald test holds."""

import csv
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from known_truth import FORMULAS, TRUTH, posterior_at, survey, villages
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.analysis.robustness.refits import Refits, Trial
from bayes_sfa.findings import CHOICE, EFFICIENCY, SPLIT, TECHNOLOGY, Finding
from bayes_sfa.findings.kinds.of_analysis import WRONG_SIGN
from bayes_sfa.findings.kinds.of_data import DROPPED_ROWS
from bayes_sfa.findings.kinds.of_estimate import AT_BOUNDARY, RUNAWAY, SEPARATION_UNDER_WEIGHTS
from bayes_sfa.messages import Message, Option
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

NAMED = {label: label for label in [*TRUTH, "outlier_share", "outlier_scale"]}


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(**FORMULAS, data=survey(500))


@pytest.fixture(scope="module")
def fits(model):
    fit, rng = model.fit_mle(), np.random.default_rng(0)
    draws = {label: value + 0.02 * rng.standard_normal((2, 50)) for label, value in TRUTH.items()}
    exogenous = model.replace(endogeneity="none").fit_mle()
    return {"exogenous": exogenous, "ML": fit, "mode": model.fit_map(), "Bayes": posterior_at(model, draws, 50)}


@pytest.fixture(scope="module")
def table(fits):
    return sfa.journal_table(fits, NAMED)


def cells(table, term, name="(1)"):
    """A row's cell and the one below it."""
    (place,) = np.flatnonzero(table.index.get_level_values("term") == term)
    return tuple(table[name].iloc[place : place + 2])


def numbers(*texts):
    return [float(number) for text in texts for number in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text)]


def notes(table):
    return " ".join(table.attrs["notes"])


def test_an_estimate_stands_over_its_error_and_a_posterior_mean_over_its_interval(fits, table):
    assert list(table.columns) == list(fits) and set(map(type, table.to_numpy().ravel())) == {str}
    for label in TRUTH:
        for name in ("ML", "mode"):
            above, below = cells(table, label, name)
            assert below[0] + below[-1] == "()"
            expected = [fits[name].params[label], fits[name].std_errors[label]]
            assert numbers(above, below) == pytest.approx(expected, abs=5e-4)
        above, below = cells(table, label, "Bayes")
        assert below[0] + below[-1] == "[]"
        expected = fits["Bayes"].summary().loc[label, ["mean", "lower", "upper"]].tolist()
        assert numbers(above, below) == pytest.approx(expected, abs=5e-4)


def test_the_effects_and_the_facts_follow_the_equations(fits, table):
    panels = ["Frontier", "Inefficiency", "Participation", "Scales and correlations", "Effects of the treatment", ""]
    assert list(table.index.unique("panel")) == panels
    fit = fits["ML"]
    for term, expected in {
        "On the outcome": fit.effects().loc["output"],
        "On the outcome of the treated": fit.effects("treated").loc["output"],
        "Of which through inefficiency": fit.effects().loc["inefficiency"],
        "On efficiency": fit.effects().loc["efficiency"],
        "Mean efficiency": fit.mean_efficiency().loc["all", ["mean", "std_error"]],
    }.items():
        assert numbers(*cells(table, term, "ML")) == pytest.approx(expected.iloc[:2].tolist(), abs=5e-4)
    assert table.loc[""].loc["Observations"].tolist() == ["500"] * 4
    assert table.loc[""].loc["AIC"].tolist()[1:] == [f"{fit.aic:.2f}", "", ""]
    assert "simulated" in notes(table) and "95% credible intervals in brackets" in notes(table)


def test_stars_are_those_of_wald_tests_and_never_on_a_boundary_null_a_mode_or_a_posterior(fits, table):
    fit = fits["ML"]
    for label in TRUTH:
        pvalue = 2 * stats.norm.sf(abs(fit.params[label] / fit.std_errors[label]))
        expected = 0 if label in ("sigma_u", "sigma_v", "rho_u") else sum(pvalue < x for x in (0.1, 0.05, 0.01))
        assert cells(table, label, "ML")[0].count("*") == expected
    assert "*" not in "".join([*table["mode"], *table["Bayes"], *cells(table, "Mean efficiency", "ML")])
    unstarred = sfa.journal_table(fit, stars=False)
    assert "*" not in "".join(unstarred["(1)"]) + notes(unstarred)


def test_a_fit_with_a_serious_problem_has_no_stars_and_says_so(model):
    degenerate = sfa.Frontier("y ~ log(land) + d", model.data, kind="cost").fit_mle()
    few_clusters = model.fit_mle(cluster="region")
    table = sfa.journal_table([degenerate, few_clusters], NAMED)
    assert degenerate.summary()["pvalue"].min() < 0.01 and "*" not in table.to_string()
    assert table.loc[""].loc["Serious problem (see notes)"].tolist() == ["Yes", "Yes"]
    assert cells(table, "sigma_u") == ("0", "(n/a)") and "sigma_u in (1): on its boundary of 0" in notes(table)
    assert cells(table, "rho_v") == ("", "") and "clustered by region" in notes(table)
    first = table.attrs["findings"][0]
    assert first.finding.kind == "no_inefficiency" and first.startswith(f"(1): Serious: {first.finding.fact}")


def test_a_correlation_whose_interval_reaches_its_boundary_has_no_stars(fits):
    row = fits["ML"].summary(1 - 1e-9).loc["rho_v"]
    assert row["pvalue"] < 0.1 and row["upper"] == 1
    assert "*" not in cells(sfa.journal_table(fits["ML"], NAMED, prob=1 - 1e-9), "rho_v")[0]


def test_what_the_model_holds_at_zero_is_shown_as_fixed(model, table):
    assert cells(table, "rho_u", "exogenous") == cells(table, "rho_v", "exogenous") == ("0", "(fixed)")
    shift_alone = sfa.journal_table(model.replace(inefficiency="school").fit_mle())
    assert cells(shift_alone, "On efficiency") == ("0", "(fixed)")


def test_other_intervals_replace_the_errors_and_the_stars(model):
    fit = sfa.Frontier("y ~ log(land)", model.data).fit_mle()
    table = sfa.journal_table({"a": fit, "b": fit}, NAMED, intervals={"b": "profile"}, prob=0.9, progressbar=False)
    expected = fit.intervals(params="sigma_u", prob=0.9, progressbar=False).iloc[0][["lower", "upper"]]
    assert numbers(cells(table, "sigma_u", "b")[1]) == pytest.approx(expected.tolist(), abs=5e-4)
    assert "*" in "".join(table["a"]) and "*" not in "".join(table["b"]) and "90% profile intervals" in notes(table)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e3, 1e9])
def test_a_coefficient_in_any_units_keeps_its_digits(model, unit):
    fit = sfa.Frontier("y ~ log(land) + x", model.data.assign(x=model.data["d"] * unit)).fit_mle()
    estimate, error = numbers(*cells(sfa.journal_table(fit), "x"))
    assert estimate == pytest.approx(fit.params["beta[x]"], rel=0.01, abs=0)
    assert error == pytest.approx(fit.std_errors["beta[x]"], rel=0.1, abs=0)


def test_digits_sets_the_decimals(fits):
    estimate, error = fits["ML"].summary().loc["beta[d]", ["estimate", "std_error"]]
    for digits in (2, 5):
        above, below = cells(sfa.journal_table(fits["ML"], NAMED, digits=digits), "beta[d]")
        assert (above.rstrip("*"), below) == (f"{estimate:.{digits}f}", f"({error:.{digits}f})")


def test_refits_that_a_posterior_holds_give_the_range_over_the_kept_models(model, fits, table):
    post = posterior_at(model, {x: y + np.linspace(0, 0.02, 100).reshape(2, 50) for x, y in TRUTH.items()}, 50)
    account, index = account_of(post), pd.MultiIndex.from_product([["all"], ["output", "mean_efficiency"]])
    ends = {"own": [0.1, 0.3], "other": [-0.05, 0.2], "rejected": [-0.9, 0.9]}
    tables = {x: pd.DataFrame([[0.1, *y], [0.7, 0.6, 0.8]], index, ["mean", "lower", "upper"]) for x, y in ends.items()}
    trials = {name: Trial({}, account.fit, each) for name, each in tables.items()}
    scores = pd.DataFrame({"kept": [True, True, False], "elpd": 0.0, "converged": True}, list(ends))
    account.refits = Refits(trials, scores, (), {}, {}, "own", 0.9)
    ranged = sfa.journal_table({"ML": fits["ML"], "Bayes": post})
    assert not any(cells(ranged, "On the outcome, across models", "ML"))
    assert list(cells(ranged, "On the outcome, across models", "Bayes")) == ["0.100", "[-0.050, 0.300]"]
    assert list(cells(ranged, "Mean efficiency, across models", "Bayes")) == ["0.700", "[0.600, 0.800]"]
    assert re.search(r"2 of the 3.* their 90% credible intervals", notes(ranged))
    assert "across models" not in table.to_string() + notes(table)


def with_findings(fit, *findings):
    """A copy of a fit whose only findings are these."""
    copy = fit.with_cov()
    account_of(copy)._own_findings = findings
    return copy


@pytest.fixture(scope="module")
def plain(model):
    return sfa.Frontier("y ~ log(land) + school", model.data).fit_mle()


def test_a_kind_that_columns_share_is_given_once_with_their_names_and_without_its_remedy(plain):
    def wrong_sign(name, value):
        return WRONG_SIGN.warning(f"It is {value}.", Message("Try ", Option("kind", "cost"), "."), input=name)

    signs = {"a": [wrong_sign("land", -1)], "b": [], "c": [wrong_sign("land", -2), wrong_sign("school", -3)]}
    table = sfa.journal_table({name: with_findings(plain, *own) for name, own in signs.items()}, {"land": "Area"})
    assert table.attrs["findings"] == (f"a and c: Warning: {WRONG_SIGN.gist[:-1]} (Area, school).",)
    same = with_findings(plain, *signs["a"])
    assert sfa.journal_table([same, same]).attrs["findings"] == ("Warning: It is -1.",)
    assert len(sfa.compare({"a": same, "b": same}).attrs["findings"]) == 1


def test_only_findings_that_bear_on_the_rows_are_given_but_no_serious_one_is_dropped(plain):
    findings = [
        Finding("Of the probit.", about=[CHOICE]),
        Finding("Of no number.", "note", about=[]),
        DROPPED_ROWS.warning("Of the sample."),
        SEPARATION_UNDER_WEIGHTS.serious("Grave."),
        RUNAWAY.serious("Flat.").bearing_on(EFFICIENCY, SPLIT),
    ]
    other = with_findings(plain, RUNAWAY.serious("Flat too.").bearing_on(TECHNOLOGY), RUNAWAY.warning("Nearly flat."))
    assert sfa.journal_table([with_findings(plain, *findings), other]).attrs["findings"] == (
        "(1): Serious: Flat. Do not use the level of efficiency.",
        "(2): Serious: Flat too. Do not use the frontier's slopes.",
        "(1): Serious: Grave. Do not use the treatment equation.",
        "(2): Warning: Nearly flat.",
        "(1): Warning: Of the sample.",
    )


def test_a_serious_finding_takes_the_stars_only_from_the_numbers_that_it_is_about(fits):
    fit = with_findings(fits["ML"], Finding("Grave.", "serious", about=[SPLIT, CHOICE]))
    before, after = (sfa.journal_table(estimate, NAMED) for estimate in (fits["ML"], fit))
    for term in ("gamma[distance]", "On efficiency"):
        assert "*" in cells(before, term)[0] and "*" not in cells(after, term)[0]
    for term in ("beta[log(land)]", "On the outcome"):
        assert "*" in cells(after, term)[0]


def test_the_treatments_terms_are_part_of_the_split_and_of_their_own_equation(fits):
    def starred(*findings):
        table = sfa.journal_table(with_findings(fits["ML"], *findings), NAMED)
        return {term for term in TRUTH if "*" in cells(table, term)[0]}

    sound = starred()
    of_treatment = {term for term in TRUTH if term.endswith(("[d]", ":d]"))}
    assert any(term.startswith("delta") for term in sound & of_treatment)
    assert starred(Finding("Grave.", "serious", about=[SPLIT])) == sound - of_treatment
    assert "beta[log(land):d]" in sound - starred(Finding("Grave.", "serious", about=[TECHNOLOGY]))


def test_five_columns_with_shared_troubles_need_at_most_200_words_of_notes_and_no_python(model):
    data = model.data.assign(pests=np.exp(model.data["y"] * -0.1 + np.random.default_rng(0).normal(0, 0.2, 500)))
    formula = "y ~ log(land) + log(pests)"
    selection = model.replace(formula=f"{formula} + d", data=data, endogeneity="noise")
    estimate = selection.fit_mle()
    normal = np.random.default_rng(0).multivariate_normal(estimate.params, estimate.covariance / 4, (2, 300))
    draws = {label: normal[..., place] for place, label in enumerate(estimate.params.index)}
    fits = {
        "Pooled": sfa.Frontier(f"{formula} + d", data, inefficiency="school").fit_mle(),
        "Joiners": sfa.Frontier(formula, data[data["d"] == 1], inefficiency="school").fit_mle(),
        "Others": sfa.Frontier(formula, data[data["d"] == 0], inefficiency="school").fit_mle(),
        "Selection": estimate,
        "Bayes": posterior_at(selection, draws, 300),
    }
    assert all(WRONG_SIGN.among(fit.findings) for fit in fits.values())
    table = sfa.journal_table(fits)
    text = " ".join([*table.attrs["notes"], *table.attrs["findings"]])
    assert len(text.split()) <= 200, text
    assert not re.search(r"\w=|\w\(\)", text)
    grave = {finding.kind for fit in fits.values() for finding in fit.findings if finding.severity != "note"}
    kinds = [line.finding.kind for line in table.attrs["findings"]]
    assert grave <= set(kinds) and kinds.count(WRONG_SIGN.name) == 1


def test_a_runaway_or_a_boundary_is_told_once_and_by_the_labels_of_its_rows(fits):
    def on_boundary(name):
        finding = AT_BOUNDARY.serious("In full.", boundary=name, parameter="rho_u").bearing_on(SPLIT)
        return finding.marking({"rho_u": "marked"})

    runaway = RUNAWAY.serious("In full.", parameters=["delta[school]"]).marking({"delta[school]": "marked"})
    findings = {"a": on_boundary("rho_u_zero"), "b": on_boundary("rho_u_one"), "c": runaway}
    columns = {name: with_findings(fits["ML"], finding) for name, finding in findings.items()}
    table = sfa.journal_table(columns, {"rho_u": "Rho", "school": "Schooling"})
    first, second, third = (line for line in table.attrs["findings"] if line.finding.severity == "serious")
    assert first.startswith("a: Serious: Rho is on its boundary of 0,")
    assert second.startswith("b: Serious: Rho is on its boundary of 1,")
    assert "Schooling (under Inefficiency) has an arbitrary value" in third and "marked" not in notes(table)


def test_what_all_columns_have_under_their_estimates_is_said_once(fits):
    assert notes(sfa.journal_table([fits["ML"], fits["mode"]])).count("standard errors in parentheses") == 1


def test_a_category_that_is_an_instrument_is_named_once(model):
    data = model.data.assign(zone=np.array(list("abcd"))[np.arange(500) % 4])
    fit = sfa.Frontier("y ~ log(land) + d", data, treatment="d ~ distance + zone", endogeneity="noise").fit_mle()
    assert "Excluded instruments: distance; 3 dummies for Zone." in notes(sfa.journal_table(fit, {"zone": "Zone"}))


def test_log_likelihoods_of_other_data_are_said_not_to_compare(fits, plain, table):
    mixed = sfa.journal_table({"a": fits["exogenous"], "b": plain, "c": fits["ML"]})
    assert "Log-likelihoods are comparable only between a and c." in notes(mixed)
    assert "comparable" not in notes(table) and "in mode: at the posterior mode" in notes(table)


def test_the_notes_name_the_instruments_only_where_the_effects_rest_on_them(model):
    stated = {"formula": "y ~ log(land) + d", "data": model.data, "treatment": "d ~ log(land) + school"}
    corrected, exogenous = (sfa.Frontier(**stated, endogeneity=each).fit_mle() for each in ("noise", "none"))
    assert "Excluded instrument: Schooling." in notes(sfa.journal_table(corrected, {"school": "Schooling"}))
    assert "Excluded instrument" not in notes(sfa.journal_table(exogenous))


def test_a_translog_stays_together_and_the_effects_have_their_units(model):
    data = model.data.assign(x=np.random.default_rng(0).lognormal(size=500), crop=np.exp(model.data["y"]))
    small, large, unlogged = (
        sfa.Frontier(formula, data, treatment="d ~ school", endogeneity="none").fit_mle()
        for formula in ("log(crop) ~ d", "log(crop) ~ translog(land, x) + d", "sqrt(crop) ~ d")
    )
    table = sfa.journal_table([large, small])
    assert [term for term in table.loc["Frontier"].index if term][-2:] == ["ln land × ln x", "d"]
    assert "in log points" in notes(table) and "in the units of the outcome" in notes(sfa.journal_table(unlogged))


@pytest.fixture(scope="module")
def in_villages():
    data = villages(20, 8, 2).eval("size = 1 + village % 3")
    return sfa.Frontier("y ~ x + d", data, inefficiency="d", treatment="d ~ w", endogeneity="noise")


@pytest.fixture(scope="module")
def grouped(in_villages):
    return in_villages.replace(groups="village").sample(draws=20, tune=20, chains=1, random_seed=1, progressbar=False)


@pytest.mark.slow
def test_a_remark_on_a_whole_equation_names_it_once(in_villages, grouped):
    said = notes(sfa.journal_table([in_villages.fit_mle(), grouped]))
    assert "Every coefficient under Participation in (2): given" in said and "(under Participation)" not in said


def test_rows_are_matched_by_parameter_and_not_by_label(model):
    first, second = (sfa.Frontier(f"y ~ log(land) + {x}", model.data).fit_mle() for x in ("d", "school"))
    table = sfa.journal_table([first, second], {"beta[d]": "Same", "beta[school]": "Same"})
    assert (table.loc["Frontier"].loc["Same"] != "").to_numpy().tolist() == [[True, False], [False, True]]


def test_shared_findings_come_once_and_other_samples_and_cost_are_named(fits, table):
    kinds = [line.finding.kind for line in table.attrs["findings"]]
    assert kinds.count("untested_assumptions") == 1
    assert set(kinds) == {finding.kind for fit in fits.values() for finding in fit.findings}
    cost = sfa.Frontier(**FORMULAS, data=survey(500, kind="cost"), kind="cost", endogeneity="none").fit_mle()
    mixed = notes(sfa.journal_table({"output": fits["ML"], "cost": cost}))
    assert "outcome of cost differs from that of output" in mixed and "positive effect is worse" in mixed
    assert "differs from" not in notes(table) and "is worse" not in notes(table)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"law": "truncated_normal"}, {}),
        ({"tails": "heavy", "regimes": True, "dependence": "monotone", "endogeneity": "both", "noise": "x"}, {}),
        ({"weights": "size"}, {}),
        ({"panel": "farm", "period": "season"}, {"Producers": "160"}),
        ({"groups": "village"}, {"Groups": "20"}),
    ],
)
def test_every_model_has_a_row_for_each_parameter_after_loading(in_villages, grouped, options, counts, tmp_path):
    model = in_villages.replace(**options)
    if "groups" in options:
        fit = grouped
    elif "law" in options or "tails" in options:  # the search for these is slow, and any distinct values will do
        values = {label: 0.1 + 0.01 * place for place, label in enumerate(model.labels)}
        values |= {label: 3.0 for label in values if label == "outlier_scale"}
        fit = posterior_at(
            model, {label: value + np.linspace(0, 0.01, 20).reshape(2, 10) for label, value in values.items()}, 10
        )
    else:
        fit = model.fit_mle()
    fit.save(tmp_path / "fit.nc")
    estimates = fit.summary().iloc[:, 0]
    table = sfa.journal_table(sfa.load(tmp_path / "fit.nc"), {label: label for label in estimates.index})
    shown = [numbers(cells(table, label)[0])[0] for label in estimates.index]
    assert shown == pytest.approx(estimates.tolist(), rel=1e-3, abs=5e-4)
    assert all(cells(table, term)[0] == count for term, count in counts.items())


def test_it_prints_whole_with_its_notes_and_users_text_stays_text(fits):
    table = pickle.loads(pickle.dumps(sfa.journal_table({"<i>": fits["ML"]}, {"school": "<b>$x$"})))
    with pd.option_context("display.max_rows", 5):
        printed = repr(table)
    assert all(cell in printed for cell in table["<i>"]) and "\nParticipation\n" in printed and "Note: " in printed
    assert "&lt;b&gt;$x$" in table._repr_html_() and not re.search("<[bi]>", table._repr_html_())


def test_spreadsheets_get_its_cells_as_they_are(table, tmp_path):
    expected = table.reset_index().to_numpy().tolist()
    assert any(re.fullmatch(r"-.*\*", cell) for cell in table["ML"])
    with sfa.export_table(table, tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1:] == expected
    sheet = openpyxl.load_workbook(sfa.export_table(table, tmp_path / "t.xlsx")).worksheets[0]
    assert [[cell or "" for cell in row] for row in sheet.values][1:] == expected


def test_what_is_no_fit_is_named(fits, model):
    for given, words in [([], "needs a fit"), (model, "needs a fit"), ([model], "is a Frontier")]:
        with pytest.raises(sfa.Error, match=words):
            sfa.journal_table(given)
    with pytest.raises(sfa.Error, match="not one of the fits"):
        sfa.journal_table(fits, intervals={"ml": "score"})
    with pytest.raises(sfa.Error, match="same name"):
        sfa.journal_table({1: fits["ML"], "1": fits["ML"]})
