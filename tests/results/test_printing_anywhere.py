"""Results print under any encoding, and show no control character, whatever the data's names are."""

import base64
import io
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.characters import encodable

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.DataWarning", "ignore::bayes_sfa.FitWarning")
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.fixture(scope="module")
def fit():
    farms = sfa.simulate_paper(300, random_seed=1).rename(columns={"x1": "đất"})
    farms["tỉnh"] = np.resize(["Huế", "河内", "a\x00\x1b\x9bb"], 300)
    farms.index = pd.Index([f"hộ\x07{row}" for row in range(300)], name="hộ")
    farms.loc[farms.index[0], "đất"] = np.nan
    farms.attrs["variable_labels"] = {"y": "Lúa\x00"}
    return sfa.Frontier("y ~ đất + C(tỉnh) + d", farms).fit_mle()


@pytest.fixture(scope="module")
def results(fit):
    journal = sfa.journal_table({"Mô hình σ": fit}, ratios=True)
    tables = [journal, journal.loc["Frontier"], fit.summary(), fit.efficiency(), fit.params, sfa.compare({"ế": fit})]
    return [fit, fit.model, fit.model.priors, *tables, fit.findings, *fit.findings, sfa.Error("Huế")]


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


def printed(result, encoding):
    with pytest.MonkeyPatch.context() as patch, pd.option_context("display.max_columns", 99, "display.width", 999):
        patch.setattr(sys, "stdout", log := stream(encoding))
        print(result)
    return log.buffer.getvalue().decode(encoding).replace("\r\n", "\n")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
def test_every_result_prints_with_the_same_numbers(results, encoding):
    for result in results:
        narrow, full = printed(result, encoding), printed(result, "utf-8")
        assert not CONTROL.search(narrow + full)
        assert re.findall(r"-?\d\.\d+", narrow) == re.findall(r"-?\d\.\d+", full.replace("−", "-"))
    assert "Huế" in printed(results[3], "utf-8") and "Hue" in printed(results[3], encoding)


def test_columns_still_line_up_when_a_label_is_spelt_out(fit):
    assert len({len(line) for line in printed(fit.summary().iloc[:, :2], "ascii").splitlines()[2:]}) == 1


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("ascii", r"1/2 ln^2 sigma_u -1 x10^-3 Pena \u6cb3"), ("cp1252", r"½ ln² sigma_u -1 ×10^-³ Peña \u6cb3")],
)
def test_only_what_the_encoding_lacks_is_spelt_out(encoding, expected):
    assert encodable("½ ln² σᵤ −1 ×10⁻³ Pen\u0303a 河", stream(encoding)) == expected


def test_a_notebook_is_shown_no_control_character(results):
    pages = [result._repr_html_() for result in results if hasattr(result, "_repr_html_")]
    assert len(pages) >= 8 and not CONTROL.search("".join(pages))


@pytest.mark.slow
def test_the_report_has_no_control_character_and_its_pictures_are_sound(fit, tmp_path):
    fit.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Lúa\ufffd" in page and not CONTROL.search(page) and "Left out" not in page
    pictures = re.findall(r"svg\+xml;base64,([\w+/=]+)", page)
    assert pictures and all(ElementTree.fromstring(base64.b64decode(one)).tag.endswith("svg") for one in pictures)
