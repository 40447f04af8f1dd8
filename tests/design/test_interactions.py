"""Where the treatment is interacted, every table that shows its coefficient says what that is."""

import pandas as pd
import pytest
from samples import PAPER, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.design.interactions import AT_ZERO, interacted_coefficients
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

FARMS = simulated_farms(300).eval("product = d * x1")
INTERACTED = PAPER | {"formula": "y ~ x1 * d + x2"}


@pytest.fixture(scope="module", params=["fit_mle", "sample"])
def fit(request):
    model = sfa.Frontier(data=FARMS, **INTERACTED)
    if request.param == "fit_mle":
        return model.fit_mle(starts=1)
    return model.sample(30, tune=60, chains=2, target_accept=0.8, random_seed=0, progressbar=False)


def says_it(text):
    return AT_ZERO in " ".join(text.split())


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        ({"formula": "y ~ x1 * d"}, ["beta[d]"]),
        ({"formula": "y ~ x1 + d + I(d * x1)"}, ["beta[d]"]),
        ({"formula": "y ~ x1 + d + product"}, ["beta[d]"]),
        ({"formula": "y ~ x1 * C(d)"}, ["beta[C(d)[T.1]]"]),
        ({"formula": "y ~ x1 + d", "inefficiency": "d * C(w2)", "noise": "d * z1"}, ["delta[d]", "kappa[d]"]),
        ({"formula": "y ~ x1 * x2 + d"}, []),
        ({"formula": "y ~ x1 + x1:d"}, []),
    ],
)
def test_only_a_coefficient_whose_own_equation_has_a_product_is_marked(formulas, expected):
    assert interacted_coefficients(model_of(sfa.Frontier(data=FARMS, **PAPER | formulas)).design) == expected


def test_printed_tables_say_it(fit):
    with pd.option_context("display.max_colwidth", None, "display.width", None, "display.max_columns", None):
        for shown in (fit, fit.summary(), fit.summary(0.9), sfa.journal_table(fit)):
            assert says_it(repr(shown)) and says_it(shown._repr_html_())
    notes = sfa.compare({"fit": fit})["fit", "note"]
    assert list(notes.index[notes.str.contains(AT_ZERO)]) == ["beta[d]"]


@pytest.mark.slow
def test_the_commands_files_say_it(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    options = ["--no-sensitivity", "--quiet", *(["--no-robustness"] if isinstance(fit, sfa.Posterior) else [])]
    for name in ("report.html", "tables.md"):
        assert not main(["report", str(tmp_path / "fit.nc"), "--out", str(tmp_path / name), *options])
        assert says_it((tmp_path / name).read_text("utf-8"))
    assert AT_ZERO in fit._account.parameters().loc["beta[d]", "note"]


def test_intervals_say_it_and_the_coefficient_keeps_its_stars():
    fit = sfa.Frontier(data=FARMS.eval("y = y + 2 * d"), **INTERACTED).fit_mle(starts=1)
    for method in ("wald", "profile"):
        assert fit.intervals(method, params="beta[d]", progressbar=False)["note"].item() == AT_ZERO
    assert sfa.journal_table(fit).loc["Frontier"].loc["d"].item().endswith("***")
