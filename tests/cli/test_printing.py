"""Every caveat reaches the terminal and each file, and a part that fails costs nothing else."""

import errno
import html
import io
import os
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_truth import survey
from PIL import Image
from shortcuts import blank_figures_and_word, blank_page_figures, blank_word

import bayes_sfa as sfa
from bayes_sfa.cli import _parse, main
from bayes_sfa.cli.fit import FILES
from bayes_sfa.report.account import Account

FIT = ["fit", "farms.csv", "--formula", "y ~ log(land) + d", "--treatment", "d ~ school + distance", "--quiet"]
MLE = [*FIT, "--method", "mle", "--endogeneity", "noise"]
#: The kinds of finding that every fit of these farms has, if its rows are named by their farm.
COMMON = {"dropped_rows", "repeated_identifier"}


@pytest.fixture(autouse=True)
def farms(tmp_path, monkeypatch):
    """Simulated farms, with noise that the model leaves out and a gap."""
    monkeypatch.chdir(tmp_path)
    data = survey(300).assign(farm=np.arange(300) // 3)
    data["y"] += data["d"] * np.random.default_rng(1).normal(0, 1.5, len(data))
    data.loc[0, "land"] = np.nan
    data.to_csv("farms.csv", index=False)
    return data


def letters(text):
    return "".join(filter(str.isalnum, re.sub(r"\\textquote[a-z]+", "", text)))


def outputs(capsys):
    """The text of the terminal and of each file that can hold words."""
    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    sheet = " ".join(pd.read_excel("out/tables.xlsx", "findings", engine="openpyxl")["finding"])
    return [capsys.readouterr().out, page, sheet, *(Path("out", x).read_text() for x in ("tables.tex", "findings.txt"))]


def broken(cause, *_, **__):
    raise RuntimeError(cause)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (["--method", "mle", "--cluster", "region"], {"few_clusters"}),
        pytest.param(
            ["--draws", "20", "--tune", "40", "--chains", "2", "--seed", "1", "--cluster", "farm", "--no-robustness"],
            {"sampler_not_converged", "predictive_misfit", "incomplete", "unused_setting"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_every_output_has_each_finding_once(method, expected, farms, capsys, monkeypatch):
    blank_figures_and_word(monkeypatch)
    if "predictive_misfit" in expected:  # tails that no draw can reproduce, however poor the 20 draws are
        farms.assign(y=farms["y"] + np.pad([0, 25, -25, 25, -25], (0, len(farms) - 5))).to_csv("farms.csv", index=False)
    assert main([*FIT, *method, "--index", "farm", "--out", "out"]) == 0
    fit, dialect = sfa.load("out/fit.nc"), _parse(FIT).dialect
    kinds = [finding.kind for finding in fit.findings]
    assert expected <= set(kinds)
    assert {kind: kinds.count(kind) for kind in COMMON} == dict.fromkeys(COMMON, 1)
    assert all(letters(finding.text) in letters(repr(fit)) for finding in fit.findings)
    for output in outputs(capsys):
        places = [letters(output).split(letters(dialect(finding.message))) for finding in fit.findings]
        assert [len(pieces) for pieces in places] == [2] * len(places)
        assert sorted(places, key=lambda pieces: len(pieces[0])) == places
        assert "Do not rely" in output and "instruments school and distance" in " ".join(output.split())
        assert not any(claim in output for claim in ("r converged", "converged to", "On average, d"))
    assert list(pd.read_csv("out/estimates.csv"))[1:] == [*fit.summary(), "simulated"]


def test_a_closed_pipe_costs_no_file_and_the_picture_has_the_findings(monkeypatch):
    blank_page_figures(monkeypatch)
    blank_word(monkeypatch)
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", None)
        assert main([*MLE, "--out", "out"]) == 0
    assert {file.name for file in Path("out").iterdir()} == set(FILES)
    with Image.open("out/efficiency.png") as image:
        assert "Dropped 1 of 300" in image.info["Description"]


def test_each_part_that_fails_is_a_finding_and_the_rest_is_written(monkeypatch, capsys):
    parts = {
        "bayes_sfa.report.render.html._image": "Propensity scores",
        "bayes_sfa.report.sections.effects.effect_table": "printed section “Effects”",
        "bayes_sfa.report.sections.estimates.known_elasticities": "elasticities",
        "bayes_sfa.checks.fit.caveats.poor_overlap": "check of overlap",
        "bayes_sfa.report.plots.figures.overview": "efficiency.png",
    }
    blank_word(monkeypatch)
    monkeypatch.delenv("BAYES_SFA_STRICT")
    for number, target in enumerate(parts):
        monkeypatch.setattr(target, partial(broken, f"library {number} changed"))
    Path("out").mkdir()
    Path("out/efficiency.png").write_text("of an earlier fit")
    assert main([*MLE, "--out", "out", "--overwrite"]) == 0
    assert {file.name for file in Path("out").iterdir()} == set(FILES) - {"efficiency.png"}
    for output in map(letters, outputs(capsys)):
        assert [
            name for name in [*parts.values(), "the section “Effects”"] if letters(name).lower() not in output.lower()
        ] == []
        assert [number for number in range(len(parts)) if f"library{number}changed" not in output] == []


def test_the_sections_are_built_once_and_suggested_intervals_are_given(monkeypatch, capsys):
    blank_figures_and_word(monkeypatch)
    built = []
    report = Account.report
    monkeypatch.setattr(Account, "report", lambda *given, **named: built.append(1) or report(*given, **named))
    arguments = ["fit", "farms.csv", "--formula", "y ~ d", "--method", "mle", "--intervals", "profile", "--quiet"]
    assert main([*arguments, "--out", "out"]) == 0
    assert built == [1] and "Profile intervals" in capsys.readouterr().out
    expected = sfa.load("out/fit.nc").intervals(params="beta[d]", progressbar=False)["upper"].item()
    written = pd.read_excel("out/tables.xlsx", "intervals", index_col=0, engine="openpyxl")
    assert written["upper"]["beta[d]"] == pytest.approx(expected)


def test_a_cost_frontier_is_never_said_to_make_output(farms, capsys, monkeypatch):
    blank_figures_and_word(monkeypatch)
    farms.assign(y=1.5 * np.log(farms["land"]) - farms["y"]).to_csv("farms.csv", index=False)
    assert main([*MLE, "--kind", "cost", "--out", "out"]) == 0
    terminal, page, _, latex, _ = outputs(capsys)
    assert all("output" not in text and "positive is worse" in text for text in (terminal, page, latex))


def test_an_ascii_console_keeps_the_minus_signs(farms, monkeypatch):
    farms.assign(y=farms["y"] - 5 * farms["d"]).to_csv("farms.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(MLE) == 0
    assert b"effect of d on y is -" in b" ".join(console.buffer.getvalue().split())


def test_output_that_a_full_disk_loses_is_an_error(monkeypatch, capsys):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stdout", Full())
    assert main(MLE) == 1
    assert "could not be printed. No space left" in capsys.readouterr().err
