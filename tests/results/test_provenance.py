"""Every table, test and check is exported with its fit's findings, and says if the data are simulated."""

import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from known_truth import FORMULAS, survey, true_posterior

import bayes_sfa as sfa
from bayes_sfa.findings import NUMBERS, Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

GAP, SIMULATED = "Dropped 1 of 200 rows", "The data are simulated."


@pytest.fixture(scope="module")
def data():
    data = survey(200)
    data.loc[0, "land"] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return sfa.Frontier(**FORMULAS, data=data, endogeneity="noise").fit_mle()


def beside_csv(answer, folder):
    return sfa.export_table(answer, folder / "t.csv").with_suffix(".findings.txt").read_text("utf-8")


def test_every_answer_says_that_a_row_was_dropped_and_that_the_data_are_simulated(data, fit, tmp_path):
    post, model = true_posterior(data, draws=20), fit.model
    dominance = sfa.dominance_test(fit, fit, sizes=[150], draws=10, random_seed=1, progressbar=False)
    predictive = post.posterior_predictive(20)
    answers = [fit.test("rho_v"), post.rho_u_zero(), post.convergence, predictive, predictive.summary()]
    answers += [dominance, dominance.summary(), dominance.by_size, dominance.pvalue, sfa.compare({"a": fit, "b": post})]
    answers += [fit.efficiency(), fit.params, model.linear_benchmarks(), model.prior_predictive(20, random_seed=1)]
    for answer in answers:
        for text in (beside_csv(answer, tmp_path), sfa.export_table(answer, tmp_path / "t.md").read_text("utf-8")):
            assert GAP in text and text.count(SIMULATED) == 1


def test_a_test_on_a_degenerate_fit_is_exported_with_the_problem_and_tests_of_one_fit_say_it_once(data, fit, tmp_path):
    degenerate = sfa.Frontier("y ~ log(land) + d", data, kind="cost").fit_mle()
    test, problem = degenerate.test("linear", restrictions="beta[d] = 0"), f"Serious: {degenerate.problems[0]}"
    assert problem in beside_csv(test, tmp_path)
    lines = beside_csv({"sound": fit.test("rho_v"), "broken": test}, tmp_path).split("\n\n")
    assert [line.partition(":")[0] for line in lines if problem in line] == ["broken"]
    assert [sum(words in line for line in lines) for words in (GAP, SIMULATED)] == [1, 1]


def test_data_that_are_not_marked_are_never_called_simulated(data, fit, tmp_path):
    real = fit.model.replace(data=data.drop(columns="simulated")).fit_mle()
    assert all("simulated" not in beside_csv(answer, tmp_path) for answer in (real.test("rho_v"), real.efficiency()))
    lines = beside_csv(sfa.compare({"real": real, "made up": fit}), tmp_path).splitlines()
    assert [line for line in lines if SIMULATED in line] == [f"made up: {SIMULATED}"]


def test_programs_read_the_same_cells_and_simulated_data_stay_one_table_in_one_file(fit, tmp_path):
    bare = fit.efficiency()
    bare.attrs.clear()
    for name, read in (("t.csv", pd.read_csv), ("t.xlsx", lambda path: pd.read_excel(path, engine="openpyxl"))):
        tables = (read(sfa.export_table(table, tmp_path / name)) for table in (fit.efficiency(), bare))
        pd.testing.assert_frame_equal(*tables)
    sfa.export_table(sfa.simulate_paper(50, random_seed=1), tmp_path / "t.csv")
    assert not (tmp_path / "t.findings.txt").exists()


def test_a_table_carries_only_the_findings_that_bear_on_its_numbers(fit):
    copy = fit.with_cov()
    account_of(copy).ledger.check("a check", lambda: [Finding(number, about=[number]) for number in NUMBERS])

    def carried(table):
        return {line.finding.fact for line in table.attrs["findings"] if line.finding.kind == "other"}

    assert carried(copy.effects()) == {"output", "split"}
    assert carried(copy.mean_efficiency()) == {"efficiency", "selection"}
    assert carried(copy.first_stage()) == {"choice"}
    assert carried(copy.summary()) == set(NUMBERS)
    both = pd.concat([copy.effects(), copy.mean_efficiency()])
    assert carried(both) == {"output", "split", "efficiency", "selection"}


def test_weak_instruments_go_with_the_scores_and_the_first_stage_but_not_with_the_elasticities(fit):
    copy = fit.with_cov()
    weak = of_data.WEAK_INSTRUMENTS.warning("They are weak.")
    account_of(copy).ledger.check("a check", lambda: [weak])
    assert weak.labelled in copy.efficiency().attrs["findings"]
    assert weak.labelled in copy.first_stage().attrs["findings"]
    assert weak.labelled not in copy.summary().attrs["findings"].about(["technology"])


def test_a_test_keeps_its_own_fields_and_pickles_with_its_findings(fit, tmp_path):
    test = fit.test("rho_v")
    assert list(asdict(test)) == ["title", "statistic", "pvalue", "distribution", "critical_values", "verdict"]
    again = pickle.loads(pickle.dumps(test))
    assert again == test and GAP in beside_csv(again, tmp_path)


def test_a_fit_that_was_pickled_gives_its_tables_what_is_found_afterwards(fit, tmp_path):
    assert GAP in beside_csv(fit.params, tmp_path)
    again = pickle.loads(pickle.dumps(fit))
    account_of(again).ledger.check("a later check", lambda: [Finding("Something else was found.")])
    assert "Something else was found." in beside_csv(again.params, tmp_path)
