"""One list of sections gives the repr, the terminal and the page, and code in any of them is left to the voice."""

import pandas as pd
import pytest
from known_truth import FORMULAS, survey

import bayes_sfa as sfa
from bayes_sfa.display import spelt_out
from bayes_sfa.findings import Finding
from bayes_sfa.messages import Message, Option
from bayes_sfa.report.render import html
from bayes_sfa.report.render.blocks import Content, Highlight, Table
from bayes_sfa.report.sections import SECTIONS
from bayes_sfa.report.sections.section import Section
from bayes_sfa.results.questions import account_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

ADVICE = Message("Set ", Option("starts", 7), ".")
RAIN = Section(
    "Rain",
    page=lambda page: Content(
        [ADVICE, Table("rain", "Rainfall", pd.DataFrame({"mm": [412.0]}), ADVICE)], [Highlight("Weather", ADVICE)]
    ),
    terminal=lambda checked: [("Rain", [ADVICE])],
    printed=lambda checked: ["It rained."],
)


def voice(message):
    return message.render(lambda code: "[code]")


@pytest.fixture(scope="module")
def estimate():
    return sfa.Frontier(**FORMULAS, data=survey(200), endogeneity="none").fit_mle()


@pytest.fixture
def fit(estimate, monkeypatch):
    """A copy with an account of its own, whose figures are not drawn."""
    monkeypatch.setattr(html, "_image", lambda figure: "")
    return estimate.with_cov()


@pytest.fixture
def add_after_estimates():
    original = list(SECTIONS)
    yield lambda section: SECTIONS.insert([entry.title for entry in SECTIONS].index("Estimates") + 1, section)
    SECTIONS[:] = original


def page_of(account, folder, **options):
    account.report(False, **options).write(folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_one_entry_adds_a_section_to_every_output_in_its_place(fit, add_after_estimates, tmp_path):
    add_after_estimates(RAIN)
    account = account_of(fit)
    assert repr(fit).index("sigma_v") < repr(fit).index("It rained.") < repr(fit).index("this model")
    assert [title for title, _ in account.terminal()][1] == "Rain"
    page = page_of(account, tmp_path)
    assert page.index("<h2>Estimates") < page.index("<h2>Rain") < page.index("<h2>Endogeneity")
    assert "<dt>Weather</dt>" in page and account.tables()["rain"]["mm"].tolist() == [412.0]


def test_the_voice_writes_all_the_code_on_the_page_in_the_tables_and_at_the_terminal(
    fit, add_after_estimates, tmp_path
):
    add_after_estimates(RAIN)
    account = account_of(fit)
    account.ledger.check("a check", lambda: [Finding("A column is called starts=2.", remedy=ADVICE)])
    lines = [part for _, parts in (*account.terminal(), account.closing()) for part in spelt_out(parts, voice)]
    terminal = " ".join(line for line in lines if isinstance(line, str))
    exported = " ".join(account.report(False, voice).tables()["estimates"].attrs["findings"])
    for text in (page_of(account, tmp_path, voice=voice), terminal, exported):
        assert "called starts=2. Set [code]." in text
        assert not any(python in text for python in ("starts=7", "sample()", "robustness()", "elasticities=..."))


def test_a_section_that_fails_keeps_its_heading_and_becomes_a_finding(fit, add_after_estimates, tmp_path):
    def fail(_):
        raise sfa.Error("There is no gauge.")

    add_after_estimates(Section("Rain", page=fail, printed=fail))
    assert "There is no gauge." in repr(fit)
    page = page_of(account_of(fit), tmp_path)
    assert "<h2>Rain</h2>" in page and "Left out: the section “Rain”" in page and "<h2>Effects</h2>" in page
    (failure,) = [finding for finding in fit.findings if finding.kind == "incomplete"]
    assert failure.values["parts"] == ["the printed section “Rain”", "the section “Rain”"]


def test_other_intervals_join_the_estimates(fit, tmp_path):
    page = page_of(account_of(fit), tmp_path, intervals=("score", fit.intervals("wald")))
    assert page.index("<h2>Estimates") < page.index("Score intervals") < page.index("<h2>Endogeneity")
