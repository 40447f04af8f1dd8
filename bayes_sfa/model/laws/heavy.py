"""Heavy tails, as a mixture: with probability `outlier_share`, the noise is `outlier_scale` times as wide.

In a cross-section each row is an outlier or not, independently of the others.

In a panel each *producer* is an outlier or not. An outlier's sigma_v is multiplied in all its periods, and its lasting
level, sigma_unit, is not. This suits producers whose records or harvests are erratic. One bad record is explained by
taking its whole producer to be noisy, so that producer's other periods count for less too. (Letting each row of a
panel be an outlier by itself would need a sum over 2^T patterns for a producer with T periods.)
"""

from functools import partial

from bayes_sfa.model.default_priors import unitless
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.ranges import Range

# The ranges identify the components: outliers are the fewer and the wider. The prior on the scale also keeps them wide
# enough to differ from the rest.
OUTLIER_SHARE = Parameter(
    "outlier_share",
    "outlier_share",
    partial(unitless, Prior("Beta", alpha=2, beta=8, lower=0, upper=0.5)),
    Range(0, 0.5, closed=True),
    needs="sigma_v",
)
OUTLIER_SCALE = Parameter(
    "outlier_scale",
    "outlier_scale",
    partial(unitless, Prior("Beta", alpha=2, beta=16, lower=1.5, upper=25)),
    Range(1, closed=True),
    null=1.0,
    needs="sigma_v",
)

HEAVY_TAILS = Mixture((Component("outlier_share", scale="outlier_scale"),), (OUTLIER_SHARE, OUTLIER_SCALE))
