"""The transform from standard scores to the random effects' intercepts.

Each group's likelihood is approximated by a Gaussian one, exp(k'u - u'Λu / 2) in its intercepts u, where k is linear in
the parameters. With the prior, that gives a normal posterior for u at any scales, and the sampler moves in its standard
scores z. So a group of many rows is in effect centred, a group of few is non-centred, and neither ties its intercepts
to the frontier's. The Jacobian is exact, so a poor approximation costs only speed. With several levels,
k is linear in the intercepts of earlier groups too, as `nuts.joint_approximation` explains.

`model.covariance` derives that posterior, for x in u = C x. This transform carries the intercepts' prior, which is
standard normal in x. It reads the final values of their scales and correlation, so no later transform may move those.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.model.covariance import Pair, Triple, covariance_root, gaussian_posterior
from bayes_sfa.numerics.arithmetic import add_multiple, dot, sqrt
from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.special import log
from bayes_sfa.numerics.types import Codes, Floats

_covariance_root = compiled(covariance_root)
_gaussian_posterior = inlined(gaussian_posterior)

#: The columns of the table of random effects. `PARAMETERS` starts the places of two scales and a correlation.
START, GROUPS, WIDTH, FIRST_GROUP, PARAMETERS = range(5)
_ABSENT = -1


def coarsest_first(effects: Sequence[Any]) -> list[Any]:
    """Random effects in the order in which their intercepts are made. Each may depend on those before it."""
    return sorted(effects, key=lambda effect: len(effect.labels))


def tabulate(effects: Sequence[Any]) -> Codes:
    """A row for each `RandomEffect`, coarsest first. Its start is counted from the first intercept of a state."""
    table = np.full((len(effects), PARAMETERS + 3), _ABSENT, dtype=np.intp)
    for row, effect in zip(table, coarsest_first(effects), strict=True):
        first_group = sum(len(other.labels) for other in effects if other.start < effect.start)
        known = [effect.start - effects[0].start, *effect.shape, first_group, *effect.parameters]
        row[: len(known)] = known
    return table


@compiled
def _covariance_parameters(effect: Codes, theta: Floats) -> Triple:
    """Two scales and a correlation. Those that the random effect lacks are zero."""
    first, second, correlation = effect[PARAMETERS], effect[PARAMETERS + 1], effect[PARAMETERS + 2]
    return (
        theta[first],
        0.0 if second == _ABSENT else theta[second],
        0.0 if correlation == _ABSENT else theta[correlation],
    )


@inlined
def _pair(values: Floats, place: int, width: int) -> Pair:
    """A group's entries of a vector. The second is zero if the group has one intercept."""
    return values[place], values[place + 1] if width == 2 else 0.0


@inlined
def _triple(information: Floats, group: int) -> Triple:
    return information[group, 0], information[group, 1], information[group, 2]


@inlined
def _at_scores(first: Pair, second: Triple, scores: Pair) -> Pair:
    """x, at these standard scores in the two distributions that `gaussian_posterior` returns."""
    mean, first_precision = first
    intercept, slope, second_precision = second
    x1 = mean + scores[0] * sqrt(1 / first_precision)
    return x1, intercept - slope * x1 + scores[1] * sqrt(1 / second_precision)


@inlined
def _pull_group_back(
    root: Triple, information: Triple, linear: Pair, scores: Pair, by_u: Pair
) -> tuple[Pair, Pair, Triple]:
    """From a gradient in one group's intercepts to those in its scores, its k and C. `by_a` is a derivative in a."""
    c11, c21, c22 = root
    first, second = _gaussian_posterior(root, information, linear)
    x1, x2 = _at_scores(first, second, scores)
    (mean, precision1), (intercept, slope, precision2) = first, second
    variance1, variance2 = 1 / precision1, 1 / precision2  # the compiler divides once for all these functions
    sd1, sd2 = sqrt(variance1), sqrt(variance2)

    by_x2 = by_u[1] * c22 - x2
    by_x1 = by_u[0] * c11 + by_u[1] * c21 - x1 - slope * by_x2
    # b = C'k, and P = I + C'ΛC. x₁'s precision is P₁₁ - P₁₂² / P₂₂, and the slope is P₁₂ / P₂₂.
    by_b1 = by_x1 * variance1
    by_b2 = by_x2 * variance2 - slope * by_b1
    by_slope = -by_x2 * x1 - by_b1 * intercept * precision2
    by_p11 = -(by_x1 * (mean + scores[0] * sd1 / 2) + 0.5) * variance1
    by_p12 = by_slope * variance2 - 2 * slope * by_p11
    by_p22 = slope * slope * by_p11 - (by_x2 * (intercept + scores[1] * sd2 / 2) + 0.5 + by_slope * slope) * variance2

    own, cross, other = information
    first_column, second_column = c11 * own + c21 * cross, c11 * cross + c21 * other
    by_c11 = by_u[0] * x1 + by_b1 * linear[0] + 2 * by_p11 * first_column + by_p12 * c22 * cross
    by_c21 = by_u[1] * x1 + by_b1 * linear[1] + 2 * by_p11 * second_column + by_p12 * c22 * other
    by_c22 = by_u[1] * x2 + by_b2 * linear[1] + by_p12 * second_column + 2 * by_p22 * c22 * other
    return (by_x1 * sd1, by_x2 * sd2), (by_b1 * c11, by_b1 * c21 + by_b2 * c22), (by_c11, by_c21, by_c22)


@compiled
def _pull_root_back(effect: Codes, theta: Floats, by_root: Triple, gradient: Floats) -> None:
    """Add a gradient in C to that in the random effect's scales and correlation."""
    _, second_scale, correlation = _covariance_parameters(effect, theta)
    independent = math.sqrt((1 - correlation) * (1 + correlation))
    gradient[effect[PARAMETERS]] += by_root[0]
    if effect[PARAMETERS + 1] != _ABSENT:
        gradient[effect[PARAMETERS + 1]] += by_root[1] * correlation + by_root[2] * independent
    if effect[PARAMETERS + 2] != _ABSENT:
        gradient[effect[PARAMETERS + 2]] += second_scale * (by_root[1] - by_root[2] * correlation / independent)


class Intercepts(NamedTuple):
    """The Gaussian approximations of every random effect."""

    effects: Codes  # from `tabulate`
    information: Floats  # (all the groups, 3): Λ₁₁, Λ₁₂ and Λ₂₂
    #: k, laid out as the intercepts are, is linear + (the input's part for theta) @ response.
    linear: Floats
    response: Floats
    #: Each k also gains slopes times earlier intercepts. They are a matrix in SciPy's compressed sparse row form.
    slopes: Floats
    sources: Codes
    bounds: Codes

    def forward(self, values: Floats) -> tuple[float, tuple[Floats, Floats]]:
        size, given, linear = len(self.response), values.copy(), self.linear.copy()
        for j in range(size):
            add_multiple(linear, values[j], self.response[j])
        scores, intercepts, log_density = given[size:], values[size:], 0.0
        determinants, linked = np.empty(len(self.information)), len(self.slopes) > 0
        for effect in self.effects:
            root, width = _covariance_root(*_covariance_parameters(effect, given)), effect[WIDTH]
            for group in range(effect[GROUPS]):
                place = effect[START] + width * group
                for target in range(place, place + width if linked else place):
                    for link in range(self.bounds[target], self.bounds[target + 1]):
                        linear[target] += self.slopes[link] * intercepts[self.sources[link]]
                information = _triple(self.information, effect[FIRST_GROUP] + group)
                first, second = _gaussian_posterior(root, information, _pair(linear, place, width))
                x1, x2 = _at_scores(first, second, _pair(scores, place, width))
                intercepts[place] = root[0] * x1
                if width == 2:
                    intercepts[place + 1] = root[1] * x1 + root[2] * x2
                log_density -= (x1 * x1 + x2 * x2) / 2
                determinants[effect[FIRST_GROUP] + group] = first[1] * second[2]
        for group in range(len(determinants)):  # a loop of its own vectorises
            determinants[group] = log(determinants[group])
        for log_determinant in determinants:
            log_density -= log_determinant / 2
        return log_density, (given, linear)

    def pull_back(self, saved: tuple[Floats, Floats], gradient: Floats) -> None:
        given, linear = saved
        size = len(self.response)
        scores, by_intercept, by_linear = given[size:], gradient[size:], np.empty(len(linear))
        linked = len(self.slopes) > 0
        for number in range(len(self.effects) - 1, -1, -1):
            effect = self.effects[number]
            root, width = _covariance_root(*_covariance_parameters(effect, given)), effect[WIDTH]
            by_c11 = by_c21 = by_c22 = 0.0
            for group in range(effect[GROUPS] - 1, -1, -1):
                place = effect[START] + width * group
                by_scores, by_k, by_root = _pull_group_back(
                    root,
                    _triple(self.information, effect[FIRST_GROUP] + group),
                    _pair(linear, place, width),
                    _pair(scores, place, width),
                    _pair(by_intercept, place, width),
                )
                by_intercept[place], by_linear[place] = by_scores[0], by_k[0]
                if width == 2:
                    by_intercept[place + 1], by_linear[place + 1] = by_scores[1], by_k[1]
                for target in range(place, place + width if linked else place):
                    for link in range(self.bounds[target], self.bounds[target + 1]):
                        by_intercept[self.sources[link]] += self.slopes[link] * by_linear[target]
                by_c11, by_c21, by_c22 = by_c11 + by_root[0], by_c21 + by_root[1], by_c22 + by_root[2]
            _pull_root_back(effect, given, (by_c11, by_c21, by_c22), gradient)
        for j in range(size):
            gradient[j] += dot(self.response[j], by_linear)

    def inverse(self, values: Floats) -> None:
        size = len(self.response)
        linear = self.linear + values[:size] @ self.response
        targets = np.repeat(np.arange(len(linear)), np.diff(self.bounds))
        linear += np.bincount(targets, self.slopes * values[size:][self.sources], minlength=len(linear))
        for effect in self.effects:
            start, groups, width, first_group = effect[:PARAMETERS]
            span = slice(start, start + groups * width)
            intercepts, k = values[size:][span].reshape(groups, width), linear[span].reshape(groups, width)
            root = covariance_root(*_covariance_parameters(effect, values))
            information = tuple(self.information[first_group : first_group + groups].T)
            (mean, precision1), (intercept, slope, precision2) = gaussian_posterior(
                root, information, (k[:, 0], k[:, 1] if width == 2 else 0.0)
            )
            x1 = intercepts[:, 0] / root[0]
            intercepts[:, 0] = (x1 - mean) * np.sqrt(precision1)
            if width == 2:
                x2 = (intercepts[:, 1] - root[1] * x1) / root[2]
                intercepts[:, 1] = (x2 - intercept + slope * x1) * np.sqrt(precision2)
