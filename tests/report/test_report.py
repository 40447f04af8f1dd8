"""The HTML report says what the fit found, with what undermines it first, and needs nothing outside itself."""

import base64
import math
import os
import re
import shutil
import subprocess
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from known_truth import posterior_at
from matplotlib.figure import Figure
from samples import PAPER, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.cli.exports import write_tables
from bayes_sfa.display import noted
from bayes_sfa.findings import Finding
from bayes_sfa.report.plots.programme import plot_effects
from bayes_sfa.report.render import html
from bayes_sfa.report.sections.effects import effects_content
from bayes_sfa.report.text import results
from bayes_sfa.report.text.subject import Subject
from bayes_sfa.results.questions import account_of

HOSTILE = ["<script>alert(1)</script>", "=SUM(A1)", "50%_&", "$x^$ {{ 7*7 }}"]
SHIFTED = {**PAPER, "formula": "y ~ x1 + x2 + d"}


class Page(HTMLParser):
    """A report's tags, its text, and the text under each of its headings."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.parts, self.heading = [], {"": ""}, ""
        self.feed(path.read_text("utf-8"))
        self.text = "".join(self.parts.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag == "h2" and data.strip():
            self.heading = "Warnings" if "before the findings" in data else data
            self.parts[self.heading] = ""
        elif self.lasttag != "style":
            self.parts[self.heading] += data + " "


def quietly(fit, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.DataWarning)
        warnings.simplefilter("ignore", sfa.FitWarning)
        return fit(*arguments, **options)


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Write a report and read it back. Plots are slow, and are drawn only where a test asks."""

    def page(fit, plots=False, **options):
        with monkeypatch.context() as patch:
            if not plots:
                patch.setattr(html, "_image", lambda figure: "")
            account_of(fit).write_report(tmp_path / "report.html", **options)
        assert not account_of(fit).ledger.failed
        return Page(tmp_path / "report.html")

    return page


@pytest.fixture(scope="module")
def farms():
    """Simulated farms whose treatment adds 1 to log output, and cuts inefficiency."""
    farms = simulated_farms(1000, delta_d=-0.5)
    return farms.assign(y=farms["y"] + farms["d"] * (1 - 0.41359 * (farms["x1"] + farms["x2"])))


@pytest.fixture(scope="module")
def mle(farms):
    return sfa.Frontier(data=farms, **SHIFTED).fit_mle()


@pytest.fixture(scope="module")
def posterior(farms):
    """Chains too short to pass R-hat, on simulated rows with hostile names. LOO needs 100 draws in all."""
    data = farms.head(200).rename(columns={"d": HOSTILE[2], "y": HOSTILE[3]})
    data["zone"] = np.resize(HOSTILE[:2], len(data))
    data.index = pd.Index(np.resize(HOSTILE[0], len(data)), name=HOSTILE[1])
    data.attrs = {"title": HOSTILE[0], "notes": [HOSTILE[3]], "simulated": True}
    formulas = {"inefficiency": "`50%_&`", "treatment": "`50%_&` ~ x1 + x2 + w1 + w2"}
    model = quietly(sfa.Frontier, f"`{HOSTILE[3]}` ~ x1 + x2 + zone + `50%_&`", data, **formulas)
    return quietly(model.sample, 4, tune=100, chains=25, random_seed=4321, progressbar=False)


def test_a_posterior_report_is_whole_offline_and_keeps_names_as_text(page, posterior):
    report = page(posterior, plots=True)
    assert list(report.parts)[1:] == [
        *("What is wrong", "What it rests on"),
        *("Warnings", "Findings", "Model and data", "First stage", "Balance", "Estimates", "Endogeneity"),
        *("Effects", "Efficiency", "Prior sensitivity", "Robustness", "Diagnostics", "Versions and seed"),
    ]
    assert "Simulated data" in report.parts[""]
    assert posterior.findings[0].kind == "sampler_not_converged"
    assert report.parts["Warnings"].strip().startswith(posterior.findings[0].fact)
    assert "4321" in report.parts["Versions and seed"] and sfa.__version__ in report.parts["Versions and seed"]
    assert all(name in report.text for name in HOSTILE)
    assert not {"script", "link", "iframe", "object"} & {tag for tag, _ in report.tags}
    addresses = [value for _, named in report.tags for key, value in named.items() if key in ("src", "href")]
    images = [base64.b64decode(address.partition(",")[2]) for address in addresses if not address.startswith("#")]
    assert len(images) >= 7 and all(ElementTree.fromstring(image).tag.endswith("svg") for image in images)


@pytest.mark.slow
def test_a_loaded_fit_gives_the_same_report(page, posterior, mle, tmp_path):
    for fit in (posterior, mle):
        fit.save(tmp_path / "fit.nc")
        assert page(sfa.load(tmp_path / "fit.nc"), sensitivity=False).text == page(fit, sensitivity=False).text


def test_a_sensitivity_analysis_is_reported_as_given_or_said_to_be_absent(page, posterior):
    analysis = posterior.prior_sensitivity({"pessimist": {"median_efficiency": 0.2}}, refit=False)
    report = page(posterior, sensitivity=analysis)
    assert analysis.verdict in report.parts["Prior sensitivity"]
    assert "was not examined" in page(posterior, sensitivity=False).parts["Findings"]


def test_a_sound_fit_has_no_warning_and_states_its_effect(page, mle):
    report = page(mle)
    assert "Warnings" not in report.parts and "Simulated" not in report.text
    assert "“d” raises output by about" in report.parts[""]
    assert "If y is a natural log" in report.parts["Findings"]


def test_the_linear_benchmarks_stand_beside_the_effect(page, mle):
    linear, effect = mle.model.linear_benchmarks()["estimate"], mle.effects()["mean"]["output"]
    assert f"Two-stage least squares gives +{linear['2sls']:.3f}" in page(mle).parts["Findings"]
    assert re.search(rf"this model +{effect:.3f} .*\nols +{linear['ols']:.3f} .*\n2sls ", repr(mle))


def test_an_outcome_that_only_looks_like_a_log_gets_no_percentage(page, farms):
    data = farms.assign(crop=np.exp(farms["y"] - farms["y"].mean())).head(300)
    others = {"treatment": PAPER["treatment"], "endogeneity": "none"}
    plain, shifted = (
        quietly(quietly(sfa.Frontier, f"{left} ~ x1 + x2 + d", data, **others).fit_mle)
        for left in ("log(crop)", "log(crop + 1)")
    )
    assert "% in output" in page(plain).parts["Findings"]
    assert "% in output" not in page(shifted).parts["Findings"]


def test_a_printed_p_value_is_never_zero(mle):
    row = next(line for line in repr(mle).splitlines() if line.startswith("beta[d]"))
    assert "<0.001" in row


def test_a_cost_frontier_mirrors_the_production_frontier_in_words(page, farms, mle):
    cost = sfa.Frontier(
        **{**SHIFTED, "formula": "log(cost) ~ x1 + x2 + d"}, data=farms.assign(cost=np.exp(-farms["y"])), kind="cost"
    ).fit_mle()
    gained = account_of(mle).tables()["effects"].loc["all", "mean"]
    findings = page(cost).parts["Findings"]
    assert "effect of d on ln cost is −" in findings and "would have lower cost even without it" in findings
    assert f"That is −{1 - math.exp(-gained['output']):.1%} in cost" in findings
    assert f"changes mean efficiency by +{100 * gained['efficiency']:.1f} percentage points" in findings


def test_effects_at_an_estimate_equal_the_mean_of_simulated_ones(mle):
    table, known = account_of(mle).tables()["effects"], posterior_at(mle.model, mle.params, seed=0)
    for on in ("all", "treated", "untreated"):
        draws = known.effects(on)
        for effect, mean in table.loc[on, "mean"].items():
            assert mean == pytest.approx(draws["mean"][effect], abs=4 * draws["sd"][effect] / 20 + 1e-12)
    assert table.loc[("all", "frontier"), "std_error"] == pytest.approx(mle.std_errors["beta[d]"], rel=1e-6)


def test_descriptives_are_those_of_each_group(farms, mle):
    table = account_of(mle).tables()["descriptives"]
    expected = farms.groupby("d")["x1"].agg(["mean", "std"])
    assert table.loc["x1"].iloc[:4].tolist() == pytest.approx(expected.to_numpy().ravel().tolist())


def test_a_row_with_no_weight_is_not_the_maximum_of_the_descriptives(farms):
    data = farms.assign(weight=(farms["x1"] < 1).astype(float))
    fit = quietly(quietly(sfa.Frontier, "y ~ x1", data, weights="weight").fit_mle)
    described, counted = account_of(fit).tables()["descriptives"].loc["x1"], farms["x1"][farms["x1"] < 1]
    assert described.tolist() == pytest.approx(counted.agg(["mean", "std", "min", "median", "max"]).tolist())


def test_the_tables_for_readers_have_no_p_value_of_zero(mle, tmp_path):
    write_tables(account_of(mle).report(False), tmp_path / "tables.md")
    estimates = (tmp_path / "tables.md").read_text("utf-8").partition("## Estimates")[2].splitlines()
    assert mle.summary().loc["beta[x1]", "pvalue"] < 1e-10
    assert "p-value" in estimates[2] and "97.5%" in estimates[2]
    assert "&lt;0.001" in next(line for line in estimates if "x1" in line)


def test_numbers_that_the_formula_takes_as_a_factor_are_described_by_shares(farms):
    model = sfa.Frontier("y ~ x1 + C(zone)", farms.assign(zone=np.arange(1000) % 20))
    shares = account_of(quietly(model.fit_mle)).tables()["descriptives"]["mean"]
    assert shares[["zone: 0", "zone: 8 other levels"]].tolist() == pytest.approx([0.05, 0.4])


@pytest.mark.parametrize(
    ("method", "endogeneity", "assumption"),
    [
        ("fit_map", "noise", "(rho_u = 0)"),
        ("fit_mle", "inefficiency", "(rho_v = 0)"),
        ("fit_mle", "none", "makes no correction"),
        ("fit_map", "none", "makes no correction"),
    ],
)
def test_what_a_model_assumes_of_selection_is_among_its_findings(page, farms, method, endogeneity, assumption):
    model = quietly(sfa.Frontier, data=farms.head(300), endogeneity=endogeneity, **SHIFTED)
    assert assumption in page(quietly(getattr(model, method))).parts["Findings"]


@pytest.mark.parametrize("method", ["fit_mle", "fit_map", "sample"])
def test_an_ordinary_frontier_has_no_word_on_a_treatment(page, farms, method):
    sampling = {"draws": 50, "tune": 50, "chains": 2, "random_seed": 0, "progressbar": False}
    model = quietly(sfa.Frontier, "y ~ x1 + x2", farms.head(300))
    report = page(quietly(getattr(model, method), **(sampling if method == "sample" else {})))
    assert "Mean efficiency is" in report.parts["Findings"]
    assert not {"First stage", "Endogeneity", "Effects"} & set(report.parts) and "treat" not in report.text


def test_a_degenerate_fit_and_dropped_rows_are_warned_of_first(page, farms):
    data = farms.assign(y=-farms["y"], x1=farms["x1"].mask(farms.index < 3))
    fit = quietly(quietly(sfa.Frontier, "y ~ x1 + x2 + d", data).fit_mle)
    report = page(fit, plots=True)
    facts = {finding.kind: finding.fact for finding in fit.findings}
    assert facts["no_inefficiency"] in report.parts["Warnings"] and facts["dropped_rows"] in report.parts["Warnings"]
    assert not re.search(r"\bnan\b", report.text)


@pytest.mark.parametrize(
    ("interval", "cost", "logged", "said", "unsaid"),
    [
        ((0.2, 0.5, 0.8), False, True, ["raises output.", "+64.9% in output (+22.1% to +122.6%)"], "settle"),
        ((-0.1, 0.5, 1.1), False, True, ["do not settle whether", "raises output is 0.90"], "On average"),
        ((0.2, 0.5, 0.8), True, True, ["raises cost.", "lowers cost is 0.10"], "output"),
        ((0.2, 0.5, 0.8), False, False, ["is +0.500"], "in output"),
        ((np.nan, 0.5, np.nan), False, True, ["gives no interval"], "nan"),
    ],
)
def test_a_sentence_says_no_more_than_its_interval(interval, cost, logged, said, unsaid):
    rows = ["output", "frontier", "inefficiency", "efficiency"]
    effects = pd.DataFrame([[*interval, 0.9]] * 4, rows, ["lower", "mean", "upper", "prob_positive"])
    subject = Subject("y", "d", cost, logged, ("frontier",), "interval")
    text = results.direction(effects, subject) + results.total_effect(effects, subject)
    assert all(words in text for words in said) and unsaid not in text


def test_a_treatment_outside_both_equations_is_not_said_to_have_no_effect(page, farms):
    with pytest.warns(sfa.DataWarning, match="in neither"):
        model = sfa.Frontier("y ~ x1 + x2", farms, treatment=PAPER["treatment"])
    fit = quietly(model.fit_mle)
    assert "the model allows it no effect" in page(fit).parts["Findings"]


@pytest.mark.parametrize("channels", [(), ("frontier",), ("frontier", "inefficiency")])
def test_an_effect_through_the_noise_is_told_with_the_others(mle, channels):
    effects = pd.DataFrame(mle.effects())
    effects.loc["noise"] = effects.loc["output"] * 0 + 0.123
    subject = Subject("y", "d", False, True, channels, "interval")
    section = effects_content(account_of(mle).fit.design, {"all": effects}, subject, "")
    told = dict(section.highlights)["Channels"]
    assert "adds +0.123" in told and "the sum of" not in told
    assert "Through the noise" in section.blocks[1].shown.index.get_level_values("effect")
    assert len(plot_effects(effects, Figure().subplots(), outcome="y").get_yticklabels()) == 4


def test_a_report_on_other_laws_says_nothing_that_holds_of_the_papers_alone(page, farms):
    laws = {"law": "truncated_normal", "dependence": "monotone", "tails": "heavy", "regimes": True}
    formulas = {"inefficiency_mean": "d", "treatment": PAPER["treatment"]}
    model = quietly(sfa.Frontier, "y ~ x1 + x2 + d", farms.head(100), **formulas, **laws)
    values = dict.fromkeys(model.labels, 0.3) | {"rho_u": -0.95, "rho_v_treated": 0.93, "outlier_scale": 3.0}
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, (len(values), 2, 50))
    draws = posterior_at(
        model, dict(zip(values, np.array([*values.values()])[:, None, None] + jitter, strict=True)), 50
    )
    fit = quietly(model.posterior, draws.idata, random_seed=1)
    text = page(fit, sensitivity=False).text
    for words in ("truncated-normal", "mu is the location", "outlier_scale times", "more efficient even without it"):
        assert words in text
    near_one = {
        finding.values["parameter"]: finding for finding in fit.findings if finding.kind == "correlation_near_one"
    }
    assert "a part through inefficiency" in text and all(
        near_one[name].fact in text for name in ("rho_u", "rho_v_treated")
    )
    assert not any(words in text for words in ("half-normal", "rho_u, from 0 to 1", "no probability"))
    bars = fit.plot_rho_u(Figure().subplots()).containers[0]
    assert (bars[0].get_x(), bars[0].get_height()) == (-1, 1)


def test_the_page_shows_labels_as_text_and_programs_tables_keep_their_names(page, mle):
    labels = {"x1": "Land <b>", "z1": "Schooling", "d": "Terraces", "w1": "Distance", "y": "ln Harvest"}
    report = page(mle, labels=labels)
    assert "b" not in {tag for tag, _ in report.tags}
    for part in ("Model and data", "First stage", "Estimates"):
        assert "Land <b>" in report.parts[part]
    assert "x1" not in report.parts["Estimates"] + report.parts["First stage"]
    assert "x1 is “Land <b>”" in report.parts["Model and data"]
    assert "Terraces: treated vs untreated" in report.parts["Efficiency"]
    assert "effect of Terraces on ln Harvest" in report.parts["Findings"]
    assert "beta[x1]" in account_of(mle).tables()["estimates"].index


def test_the_authors_notes_open_the_page_and_those_on_reading_its_file_do_not(page, farms):
    data = farms.head(300).copy()
    noted(data, [Finding("Row 9 was left out.", "note"), "teaching.pdf: for teaching only."])
    report = page(quietly(sfa.Frontier("y ~ x1 + x2", data).fit_mle))
    assert "for teaching only." in report.parts[""] and "Row 9" not in report.parts[""]
    assert "Row 9" in report.parts["Findings"]


def test_a_report_must_be_named_as_a_web_page(mle, tmp_path):
    with pytest.raises(sfa.Error, match=r"must end in \.html"):
        mle.report(tmp_path / "report.pdf")


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs Chromium and Poppler")
def test_a_browser_prints_the_names_as_typed_and_marks_every_page_as_simulated(posterior, tmp_path):
    posterior.report(tmp_path / "report.html", sensitivity=False, robustness=False)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    command = ["chromium", *flags.split(), "--disable-component-update", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += ["--no-pdf-header-footer", f"--print-to-pdf={tmp_path / 'report.pdf'}"]
    subprocess.run([*command, (tmp_path / "report.html").as_uri()], check=True, capture_output=True, timeout=120)
    printed = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, text=True).stdout
    pages = printed.split("\f")[:-1]
    assert HOSTILE[0] in pages[0] and len(pages) > 3 and all("Simulated data" in text for text in pages)
