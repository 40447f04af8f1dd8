"""The link between a bounded parameter and the real line."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.special import expit

from bayes_sfa.model.link import constrain, slope_at, unconstrain
from bayes_sfa.model.ranges import Link, Range

LINKED = np.array([-3.0, 0.0, 0.4, 5.0])


@pytest.mark.parametrize(
    ("lower", "upper", "definition"),
    [
        (-math.inf, math.inf, lambda linked: linked),
        (2.0, math.inf, lambda linked: 2 + np.exp(linked)),
        (-math.inf, 2.0, lambda linked: 2 - np.exp(-linked)),
        (-1.0, 3.0, lambda linked: -1 + 4 * special.expit(linked)),
    ],
)
def test_the_link_has_its_derivatives_and_its_inverse(lower, upper, definition):
    value, slope, by_log_slope = constrain(LINKED, lower, upper, np.exp, expit)
    below, here, above = (definition(LINKED + step) for step in (-1e-3, 0, 1e-3))
    np.testing.assert_allclose(value, here)
    np.testing.assert_allclose(slope, (above - below) / 2e-3, rtol=1e-6)
    np.testing.assert_allclose(by_log_slope * slope, (above - 2 * here + below) / 1e-6, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(unconstrain(value, lower, upper, np.log), LINKED, atol=1e-12)
    np.testing.assert_allclose([slope_at(point, lower, upper) for point in value], slope)


def test_the_optimiser_moves_a_correlation_in_fishers_z():
    link = Link(Range(-1, 1))
    assert (link.forward(0.6), link.inverse(-0.3)) == pytest.approx((math.atanh(0.6), math.tanh(-0.3)))
    assert link.slope(0.6) == pytest.approx(1 - 0.6**2)
    assert (link.forward(1.0), link.inverse(1e4), link.inverse(-1e4)) == (math.inf, 1.0, -1.0)
