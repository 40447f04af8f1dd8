"""Whether the producers of one village have good and bad periods together.

A village's lasting intercept drops out of a panel's changes, so it does nothing for such shocks. Where the programme
goes by village, they pass for its effect.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_sfa.checks.data.rounds import within_producers
from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_test
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.linear.probit import weighted_residuals
from bayes_sfa.numerics.types import Codes, Floats

_LEVEL = 0.02  # for all the columns together
_LEAST_INFLATION = 0.1  # of a mean's variance
_SPELLS = 8  # a longer panel's periods are added up in so many runs, to bound the work


def shared_shocks(design: Design, columns: Mapping[str, Codes]) -> Iterator[Finding]:
    """Warn of the column whose producers move together most surely. Each has a code for every row, or -1."""
    units, found = design.matrices.units, []
    if units.periods is None or not units.periods.any() or not columns:
        return
    paths, weights = _paths(design), units.weights[units.first]
    for name, codes in columns.items():
        known = (codes[units.first] >= 0) & (weights > 0) & paths.any(axis=1)
        if not known.any():
            continue
        owners, vectors = codes[units.first][known], (paths * weights[:, None])[known]
        products = products_of_pairs(vectors, owners)
        if (test := sign_test(products, vectors, owners)) and products > _LEAST_INFLATION * np.sum(vectors**2):
            found.append((test[1], name, 1 + products / np.sum(vectors**2)))
    if found and min(found)[0] < _LEVEL / len(columns):
        _, name, inflation = min(found)
        given = design.specification
        yield Finding(
            f"Producers with the same {name} have good and bad periods together, which no lasting intercept allows "
            f"for. An effect that goes by {name} then has intervals about {np.sqrt(inflation):.1f} times too narrow. "
            f"Report fit_mle(cluster={name!r}){', without groups=' * (given.groups is not None)}, whose errors allow "
            f"for this. If the treatment varies within each {name}, you can instead add a term for each {name} in "
            f"each {given.period}.",
            WARNING,
        )


def _paths(design: Design) -> Floats:
    """Each producer's residuals over time, (producers, spells), after an intercept for each producer and period."""
    arrays, units = design.matrices, design.matrices.units
    assert units.periods is not None
    count = int(units.periods.max()) + 1
    terms = [arrays.matrix(block) for block in design.outcome_blocks]
    stack = np.vstack([units.periods == np.arange(1, count)[:, None], *terms, arrays.treated, arrays.outcome])
    changes = within_producers(units, stack)
    paths = np.zeros((len(units), min(count, _SPELLS)))
    spells = units.periods * paths.shape[1] // count
    np.add.at(paths, (units.codes, spells), weighted_residuals(changes[:-1], changes[-1], units.weights))
    return paths
