"""A law that the package does not have, in one file: Weibull inefficiency, with a shape parameter of its own.

U = sigma_u E^(1 / shape) for the unit exponential E = -log(2 Φ(-|S|)), so a shape of 1 is the exponential law. Given S
the rest is normal, and S is integrated out by a Gauss-Legendre rule that is good enough for rows that are not outliers.
"""

import math
from functools import partial

import numpy as np
from scipy import special

import bayes_sfa as sfa
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import Parameter
from bayes_sfa.model.prior_defaults import unitless
from bayes_sfa.model.ranges import Range
from bayes_sfa.numerics.kernel import work_at
from bayes_sfa.numerics.special import cdf, pdf


def _exponential(score, xp=np):
    return -xp.log((special if xp is np else xp).erfc(abs(score) / math.sqrt(2)))


_ROOTS, _WIDTHS = special.roots_sh_legendre(40)
NODES, MASSES = 6 * _ROOTS**2, 12 * _ROOTS * _WIDTHS * np.exp(-18 * _ROOTS**4) / math.sqrt(2 * math.pi)
LOG_SIZES = np.log(_exponential(NODES))


def kernel(pointer, count, gradient):
    block = work_at(pointer)[0]
    for i in range(count):
        e, a, treated, su, sv, ru, rv, shape = block.args[:8, i]
        q, fu, fv, a2 = 2 * treated - 1, max(1 - ru * ru, 1e-12), 1 - rv * rv, 1 - (ru * rv) ** 2
        root, over, out = math.sqrt(a2), q / math.sqrt(a2 * fu * fv), block.out[:8, i]
        out[:] = 0.0
        for k in range(len(NODES)):
            s, size = NODES[k], math.exp(LOG_SIZES[k] / shape)
            t = (e + su * size) / sv
            for side in (1.0, -1.0):
                r = side * ru
                z, x = (t - r * rv * s) / root, (a * a2 + r * fv * s + rv * fu * t) * over
                density = MASSES[k] * pdf(z) / (root * sv)
                value, by_x = density * cdf(x), density * pdf(x)
                by_t = (by_x * rv * fu * over - value * z / root) / sv
                by_product = value * z * s / root - r * rv / a2 * (value * (z * z - 1) - by_x * x)
                by_product -= 2 * by_x * over * a * r * rv
                out[0] += value
                out[1] += by_t
                out[2] += by_x * a2 * over
                out[3] += by_t * size
                out[4] -= by_t * t + value / sv
                out[5] += side * (by_product * rv + by_x * (over * (fv * s - 2 * r * rv * t) + x * r / fu))
                out[6] += by_product * r + by_x * (over * (fu * t - 2 * r * rv * s) + x * rv / fv)
                out[7] -= by_t * su * size * LOG_SIZES[k] / shape**2
        total = out[0]
        for j in range(1, 8):
            out[j] /= total
        out[0] = math.log(total) if su >= 0 and sv > 0 and shape > 0 else math.nan


class Weibull(Law):
    parameters = (
        Parameter(
            "shape", "shape", partial(unitless, sfa.Prior("LogNormal", sigma=0.3)), Range(0), null=1, needs="sigma_u"
        ),
    )
    moments = 1.0, 1.0, 2.0
    kernel = staticmethod(kernel)

    def inefficiency(self, score, rows, xp=np):
        return rows["sigma_u"] * _exponential(score, xp) ** (1 / rows["shape"])

    def average(self, of, rows):
        return sum(2 * mass * _of(of, self.inefficiency(s, rows)) for s, mass in zip(NODES, MASSES, strict=True))

    def mean_given_data(self, of, packed):
        sizes, shares = self._given_data(packed)
        return (_of(of, sizes) * shares).sum(axis=0)

    def quantile_given_data(self, level, packed):
        sizes, shares = self._given_data(packed)
        passed, levels = shares.cumsum(axis=0) - shares / 2, np.broadcast_to(level, sizes.shape[1])
        return np.array([np.interp(*row) for row in zip(levels, passed.T, sizes.T, strict=True)])

    def draw_given_data(self, rng, packed):
        return self.quantile_given_data(rng.random(packed.shape[1]), packed)

    def _given_data(self, packed):
        """U at each node, and each node's probability."""
        e, a, treated, su, sv, ru, rv, shape = packed
        s, a2 = NODES[:, None], 1 - (ru * rv) ** 2
        sizes = self.inefficiency(s, {"sigma_u": su, "shape": shape})
        t, over = (e + sizes) / sv, (2 * treated - 1) / np.sqrt(a2 * np.maximum(1 - ru**2, 1e-12) * (1 - rv**2))
        logs = [
            special.log_ndtr((a * a2 + r * (1 - rv**2) * s + rv * (1 - r**2) * t) * over)
            - (t - r * rv * s) ** 2 / (2 * a2)
            for r in (ru, -ru)
        ]
        return sizes, special.softmax(np.logaddexp(*logs) + np.log(MASSES[:, None]), axis=0)


def _of(quantity, inefficiency):
    return np.exp(-inefficiency) if quantity == "efficiency" else inefficiency
