"""The groups' intercepts in the sampler's coordinates.

Each group's likelihood is stood in for by a normal one, exp(k'u - u'Λu / 2) in its intercepts u, where k moves in step
with the other unconstrained numbers. With the prior, that gives a normal posterior for u at any scales, and the sampler
moves in its standard scores z. A group of many rows is then as if centred, one of few as if not, and neither ties its
intercepts to the frontier's. The density carries the exact Jacobian, so a poor stand-in costs only speed.

Write u = C x, for the lower-triangular root C of the prior's covariance. Then x has the precision P = I + C'ΛC, and
P times its mean is C'k. x₁ is placed by its margin, and x₂ given x₁.
"""

import math

from bayes_sfa.numerics.jit import compiled, inlined
from bayes_sfa.numerics.special import log
from bayes_sfa.numerics.types import Floats

Three = tuple[float, float, float]


@inlined
def _spreads(places: Floats, theta: Floats) -> Three:
    """sigma_group, sigma_group_treatment and rho_group. `places` has those that the model has."""
    both = len(places) > 1
    return theta[int(places[0])], theta[int(places[1])] if both else 0.0, theta[int(places[2])] if both else 0.0


@inlined
def _root(spreads: Three) -> Three:
    frontier, probit, rho = spreads
    return frontier, probit * rho, probit * math.sqrt((1 - rho) * (1 + rho))


@inlined
def _normal(c: Three, information: Floats, pull: Floats, group: int) -> tuple[Three, Three, tuple[float, float]]:
    """Λ's products with C; x₁'s marginal precision, P₂₂ and P₁₂ / P₂₂; and C'k."""
    own, cross, other = information[group, 0], information[group, 1], information[group, 2]
    first, second = c[0] * own + c[1] * cross, c[0] * cross + c[1] * other
    last = 1 + c[2] * c[2] * other
    lean = c[2] * second / last
    margin = 1 + c[0] * first + c[1] * second - lean * lean * last
    k1, k2 = pull[2 * group], pull[2 * group + 1]
    return (first, second, c[2] * other), (margin, last, lean), (c[0] * k1 + c[1] * k2, c[2] * k2)


@inlined
def _scores(z: Floats, groups: int, group: int) -> tuple[float, float]:
    return z[group], z[groups + group] if len(z) > groups else 0.0


@inlined
def _whitened(p: Three, b: tuple[float, float], z: tuple[float, float]) -> tuple[float, float]:
    first = (b[0] - p[2] * b[1]) / p[0] + z[0] / math.sqrt(p[0])
    return first, b[1] / p[1] - p[2] * first + z[1] / math.sqrt(p[1])


@compiled
def place_intercepts(places: Floats | None, information: Floats, pull: Floats, z: Floats, state: Floats) -> float:
    """Fill the end of `state`. Return the intercepts' log prior, plus the log of the Jacobian."""
    if places is None:
        return 0.0
    groups, c, value = len(information), _root(_spreads(places, state)), 0.0
    out = state[len(state) - 2 * groups :]
    for group in range(groups):
        _, p, b = _normal(c, information, pull, group)
        x1, x2 = _whitened(p, b, _scores(z, groups, group))
        out[2 * group], out[2 * group + 1] = c[0] * x1, c[1] * x1 + c[2] * x2
        value -= (x1 * x1 + x2 * x2 + log(p[0] * p[1])) / 2
    return value


@compiled
def pull_intercepts_back(
    places: Floats | None, information: Floats, pull: Floats, z: Floats, state: Floats, gradient: Floats, by_z: Floats
) -> None:
    """Carry the gradient at the end of a state, and that of the value above, to the scales and to `by_z`.

    The gradient in `pull` takes its place.
    """
    if places is None:
        return
    groups, spreads = len(information), _spreads(places, state)
    c, by_u, by_c1, by_c2, by_c3 = _root(spreads), gradient[len(state) - 2 * groups :], 0.0, 0.0, 0.0
    for group in range(groups):
        (first, second, third), (margin, last, lean), b = _normal(c, information, pull, group)
        z1, z2 = _scores(z, groups, group)
        x1, x2 = _whitened((margin, last, lean), b, (z1, z2))
        g1, g2, k1, k2 = by_u[2 * group], by_u[2 * group + 1], pull[2 * group], pull[2 * group + 1]
        by_x2 = g2 * c[2] - x2
        by_x1 = g1 * c[0] + g2 * c[1] - x1 - lean * by_x2
        by_z[group] = by_x1 / math.sqrt(margin)
        if len(z) > groups:
            by_z[groups + group] = by_x2 / math.sqrt(last)
        by_b1 = by_x1 / margin
        by_b2 = by_x2 / last - lean * by_b1
        by_margin = -(by_x1 * (x1 - z1 / (2 * math.sqrt(margin))) + 0.5) / margin
        by_lean = -by_x2 * x1 - by_b1 * b[1]  # with the margin held
        by_cross = by_lean / last - 2 * lean * by_margin  # in P₁₂
        by_last = lean * lean * by_margin - (by_x2 * (b[1] / last + z2 / (2 * math.sqrt(last))) + 0.5) / last
        by_last -= by_lean * lean / last
        by_c1 += g1 * x1 + by_b1 * k1 + 2 * by_margin * first + by_cross * c[2] * information[group, 1]
        by_c2 += g2 * x1 + by_b1 * k2 + 2 * by_margin * second + by_cross * third
        by_c3 += g2 * x2 + by_b2 * k2 + by_cross * second + 2 * by_last * third
        by_u[2 * group], by_u[2 * group + 1] = by_b1 * c[0], by_b1 * c[1] + by_b2 * c[2]
    gradient[int(places[0])] += by_c1
    if len(places) > 1:
        _, probit, rho = spreads
        free = math.sqrt((1 - rho) * (1 + rho))
        gradient[int(places[1])] += by_c2 * rho + by_c3 * free
        gradient[int(places[2])] += probit * (by_c2 - by_c3 * rho / free)
