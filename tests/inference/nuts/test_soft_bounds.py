"""Bounded priors on correlated coefficients converge, and give the unbounded posterior cut at the bounds."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sfa as sfa

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

TRANSLOG = "y ~ a + b + I(a * a) + I(b * b) + a:b"
POSITIVE = {"lower": 0}
slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def farms():
    """Logged inputs far from zero, and two nearly equal distances."""
    rng = np.random.default_rng(11)
    a, b, far, blur, eta, noise, slack = rng.standard_normal((7, 200))
    frame = pd.DataFrame({"a": 2 + 0.5 * a, "b": 5 + 0.3 * a + 0.4 * b, "far": 4 + far, "road": 4 + far + 0.2 * blur})
    frame["d"] = (0.8 * far + eta > 0).astype(int)
    return frame.assign(y=1 + 0.4 * frame["a"] + 0.3 * frame["b"] + 0.15 * noise - 0.4 * abs(slack))


def draws(post):
    return pd.DataFrame(post._fit.values[:, post._fit.layout.free], columns=post.summary().index)


@pytest.mark.parametrize(
    "options, bounds",
    [
        ({"formula": TRANSLOG}, {"beta[a]": POSITIVE, "beta[b]": POSITIVE}),
        slow({"formula": TRANSLOG}, {"beta[Intercept]": POSITIVE, "beta[b]": {"lower": 0, "upper": 1}}),
        slow({"inefficiency": "far + road"}, {"delta[far]": {"upper": 0}, "delta[road]": POSITIVE}),
        slow({"treatment": "d ~ far + road"}, {"gamma[far]": POSITIVE, "gamma[road]": POSITIVE}),
    ],
)
def test_the_posterior_is_what_rejection_leaves_of_the_unbounded_one(farms, options, bounds):
    def sample(count, prior):
        priors = {label: prior(ends) for label, ends in bounds.items()}
        model = sfa.Frontier(data=farms, **{"formula": "y ~ a + b"} | options, priors=priors)
        return model.sample(count, random_seed=0, progressbar=False)

    post = sample(1000, lambda ends: sfa.Prior("TruncatedNormal", mu=0, sigma=2, **ends))
    assert post.convergence.ok and post.settings["thinning"] == 1
    found, kept = draws(post), draws(sample(2500, lambda ends: sfa.Prior("Normal", mu=0, sigma=2)))
    for label, ends in bounds.items():
        kept = kept[kept[label].between(ends.get("lower", -np.inf), ends.get("upper", np.inf))]
    assert 1000 < len(kept) < 9000  # the bounds matter
    # Every third draw is as good as independent. Over 40 comparisons, a false alarm has a chance of 0.4%.
    for label in found:
        assert stats.ks_2samp(found[label][::3], kept[label][::3]).pvalue > 1e-4, label


@pytest.mark.parametrize(
    "priors",
    [
        {"beta": sfa.Prior("Uniform", lower=-40, upper=40)},
        dict.fromkeys(["beta[a]", "beta[b]"], sfa.Prior("Gamma", alpha=0.5, beta=1)),
        dict.fromkeys(["beta[a]", "beta[b]"], sfa.Prior("Beta", alpha=2, beta=2)),
        {"beta[a]": sfa.Prior("Uniform", lower=0.4, upper=0.401), "beta[b]": sfa.Prior("LogNormal", mu=-1, sigma=1)},
        {"beta[b]": sfa.Prior("TruncatedNormal", mu=0, sigma=1, upper=-4)},
    ],
    ids=["every coefficient", "a spike at the bound", "two bounds", "a sliver", "against the data"],
)
@pytest.mark.slow
def test_other_bounded_priors_on_an_uncentred_translog_converge(farms, priors):
    post = sfa.Frontier(TRANSLOG, farms, priors=priors).sample(random_seed=0, progressbar=False)
    lower, upper = post.model.priors.bounds
    assert post.convergence.ok and ((lower <= post._fit.theta) & (post._fit.theta <= upper)).all()
