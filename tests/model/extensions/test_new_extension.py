"""The extension in `setback_extension.py` works everywhere once it is registered. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from setback_extension import Setbacks

import bayes_sfa as sfa
from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.messages import Option
from bayes_sfa.model import extensions
from bayes_sfa.model.description import model_of
from bayes_sfa.report.text.labels import labels_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")

SHARE, LOSS = 0.15, 2.0
X, NOISE, SLACK = np.random.default_rng(0).standard_normal((3, 200))
STRUCK = np.arange(200) < 200 * SHARE
FARMS = pd.DataFrame({"x": X, "y": X + 0.15 * NOISE - 0.3 * np.abs(SLACK) - LOSS * STRUCK})
SHORT = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1, "cores": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def registered():
    extensions.register(Setbacks())
    yield
    del extensions.EXTENSIONS["setbacks"], ARGUMENTS["setbacks"]


def test_frontier_takes_its_argument_and_has_its_parameters():
    model = sfa.Frontier("y ~ x", FARMS, setbacks=True)
    assert model.labels[-2:] == ("setback_share", "setback_loss")
    assert model.replace(setbacks=False).labels == model.labels[:-2]
    with pytest.raises(sfa.Error, match="True or False"):
        model.replace(setbacks="yes")
    with pytest.raises(ValueError, match="Two extensions"):
        extensions.register(Setbacks())


def test_the_mle_is_the_peak_that_scipy_finds_for_a_mixture_of_skew_normals():
    def loss(params):
        intercept, slope, u, v, share, size = params
        density = stats.skewnorm(-u / v, intercept + slope * X, np.hypot(u, v)).pdf
        return -np.log((1 - share) * density(FARMS.y) + share * density(FARMS.y + size)).sum()

    bounds = [(None, None)] * 2 + [(0.05, 5)] * 2 + [(0.01, 0.5), (0, 5)]
    best = optimize.minimize(loss, [0, 1, 0.3, 0.15, SHARE, LOSS], bounds=bounds, options={"ftol": 1e-14})
    fit = sfa.Frontier("y ~ x", FARMS, setbacks=True).fit_mle()
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5) and fit.std_errors.notna().all()
    np.testing.assert_allclose(fit.params, best.x, atol=1e-3)


def test_the_mle_is_never_worse_than_that_of_the_model_without_it():
    # A loss can only add to the left tail. These errors are skewed to the right, with no left tail at all.
    model = sfa.Frontier("y ~ x", FARMS.assign(y=X + np.exp(NOISE)), setbacks=True)
    fit, plain = model.fit_mle(), model.replace(setbacks=False).fit_mle()
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-9)
    assert fit.params[["setback_share", "setback_loss"]].tolist() == [0, 0]
    (unused,) = [finding for finding in fit.findings if finding.values.get("boundary") == "setbacks_unused"]
    assert unused.severity == "note" and Option("setbacks", False) in unused.remedy.parts


def test_the_mle_nests_it_beside_another_mixture():
    both = sfa.Frontier("y ~ x", FARMS, setbacks=True, tails="heavy")
    largest = both.fit_mle().loglik
    for change in ({"tails": "normal"}, {"setbacks": False}):
        assert both.replace(**change).fit_mle().loglik <= largest + 1e-9


def test_its_labels_notes_and_advice_are_used():
    design = model_of(sfa.Frontier("y ~ x", FARMS, setbacks=True)).design
    assert labels_of(design).parameter("setback_loss") == "Size of a setback"
    notes = extensions.parameter_notes(design.specification)
    assert notes["setback_share"] == "A share setback_share of the rows lose setback_loss."
    assert extensions.topics_of(design.specification) == ["setbacks"]
    plain = design.specification.replace(setbacks=False)
    assert Option("setbacks", True) in extensions.remedies_for(plain, ["residual skewness"])


def test_robustness_samples_it_and_rejects_the_model_without_it(monkeypatch):
    for name in ("exponential", "heavy", "failures", "classes"):  # to save their refits
        monkeypatch.setattr(type(extensions.EXTENSIONS[name]), "turn", None)
    post = sfa.Frontier("y ~ x", FARMS).sample(**SHORT)
    robustness = post.robustness(progressbar=False)
    assert robustness.summary()["kept"].to_dict() == {"paper": False, "setbacks": True}
    (rejected,) = [finding for finding in post.findings if finding.kind == "model_rejected"]
    assert rejected.values["best"] == "setbacks"

    table = robustness.fits["setbacks"].summary()
    for name, true in (("setback_share", SHARE), ("setback_loss", LOSS)):
        assert table.loc[name, "lower"] < true < table.loc[name, "upper"] < 1.5 * true
