"""Whether the producers of one village, or other cluster, have good and bad periods together.

A village's intercept is the same in every period, so it cannot absorb such shocks. If the treatment is assigned by
village, they can be mistaken for its effect.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_flip_test
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import within_producers
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.numerics.types import Codes, Floats

#: The test's level, for all the columns together.
_LEVEL = 0.02
#: Shocks that multiply the variance of a mean by less than this are of no interest, however many rows show them.
_LEAST_INFLATION = 1.1
#: To bound the work, a longer panel's periods are added up into this many spells.
_MOST_SPELLS = 8


def shared_shocks(design: Design, columns: Mapping[str, Codes]) -> Iterator[Finding]:
    """Warn about the clustering with the smallest p-value, if that is significant.

    `columns` maps the name of each candidate column to its rows' cluster codes, with -1 for a row in no cluster.
    """
    units = design.matrices.units
    if units.periods is None or not units.periods.any() or not columns:
        return
    weighted_paths = _residual_paths(design) * units.weights[units.first][:, None]
    pvalues, inflations = {}, {}
    for name, codes in columns.items():
        usable = (codes[units.first] >= 0) & weighted_paths.any(axis=1)
        if not usable.any():
            continue
        clusters, paths = codes[units.first][usable], weighted_paths[usable]
        products = products_of_pairs(paths, clusters)
        test = sign_flip_test(products, paths, clusters)
        inflations[name] = 1 + products / np.sum(paths**2)
        if test is not None and inflations[name] > _LEAST_INFLATION:
            pvalues[name] = test.pvalue
    if not pvalues or min(pvalues.values()) >= _LEVEL / len(columns):
        return
    name = min(sorted(pvalues), key=pvalues.__getitem__)
    yield of_checks.SHARED_SHOCKS.warning(
        f"Producers with the same {name} have good and bad periods together. If the treatment is assigned by {name}, "
        f"its effect's intervals are about {np.sqrt(inflations[name]):.1f} times too narrow.",
        _remedy(design, name),
        column=name,
        inflation=inflations[name],
    )


def _remedy(design: Design, name: str) -> Message:
    remedy = Message("Report ", Call("fit_mle", cluster=name))
    if design.specification.groups is not None:
        remedy = Message(remedy, ", without ", Option("groups"))
    return Message(
        remedy,
        f", whose errors allow for this. If the treatment varies within each {name}, you can instead add a term for "
        f"each {name} in each {design.specification.period}.",
    )


def _residual_paths(design: Design) -> Floats:
    """Each producer's residuals over time, as (producers, spells), after fixed effects for producers and periods."""
    matrices, units = design.matrices, design.matrices.units
    assert units.periods is not None
    period_count = int(units.periods.max()) + 1
    period_dummies = units.periods == np.arange(1, period_count)[:, None]
    terms = [matrices.matrix(block) for block in design.outcome_blocks]
    changes = within_producers(units, np.vstack([period_dummies, *terms, matrices.treated, matrices.outcome]))
    residuals = weighted_residuals(changes[:-1], changes[-1], units.weights)
    spell_count = min(period_count, _MOST_SPELLS)
    paths = np.zeros((len(units), spell_count))
    np.add.at(paths, (units.codes, units.periods * spell_count // period_count), residuals)
    return paths
