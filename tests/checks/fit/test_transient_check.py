"""The finding that a panel's inefficiency comes and goes."""

import numpy as np
import pytest
from regulators import programme

from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.checks.fit.transient import transient_inefficiency
from bayes_sfa.messages import Option
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")


def found(model):
    return list(transient_inefficiency(model_of(model).design))


def remedy(finding):
    return [part for part in finding.message.parts if isinstance(part, Option)]


@pytest.mark.parametrize(("kind", "sign"), [("production", -1), ("cost", 1)])
def test_it_is_found_with_the_errors_true_skewness_and_spread(kind, sign):
    findings = of_design(model_of(programme(0, "transient", farms=1000, kind=kind)).design)
    (finding,) = [finding for finding in findings if finding.kind == "transient_inefficiency"]
    variances = (1 - 2 / np.pi) * (0.35 * np.exp([0, -0.6])) ** 2
    totals = variances + 0.15**2
    assert finding.values["spread_ratio"] == pytest.approx(np.sqrt(totals[1] / totals[0]), abs=0.06)
    assert finding.values["skewness"] == pytest.approx(sign * 0.995 * (variances[0] / totals[0]) ** 1.5, abs=0.2)
    assert remedy(finding) == [Option("transient", "d")]


def test_without_a_treatment_or_periods_in_shuffled_rows_with_gaps():
    model = programme(1, "transient, whatever the treatment")
    rows = model.data.sample(frac=0.85, random_state=0)
    (finding,) = found(model.replace(formula="y ~ x + t", data=rows, treatment=None, inefficiency=None, period=None))
    assert remedy(finding) == [Option("transient", "1")]


@pytest.mark.parametrize("world", ["trend in efficiency", "bad years, not in the model", "heavy tails", "noise varies"])
def test_lasting_inefficiency_that_moves_and_odd_noise_do_not_raise_it(world):
    assert not found(programme(0, world, farms=1000))


def test_two_periods_cannot_show_it():
    assert not found(programme(0, "transient", years=2))
