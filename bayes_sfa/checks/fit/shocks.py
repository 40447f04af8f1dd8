"""Whether the producers of one village, or other cluster, have good and bad periods together.

A village's intercept is the same in every period, so it cannot absorb such shocks. If the treatment is assigned by
village, they can be mistaken for its effect. A level of groups such as "village:year" does absorb them.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayes_sfa.checks.fit.pairs import products_of_pairs, sign_flip_test
from bayes_sfa.design.data.codes import crossed, is_nested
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
    linked = _linked_producers(design)
    pvalues, inflations = {}, {}
    for name, codes in columns.items():
        usable = (codes[units.first] >= 0) & weighted_paths.any(axis=1)
        if not usable.any():
            continue
        clusters, paths = _beyond_the_model(
            codes[units.first][usable], weighted_paths[usable], [sets[usable] for sets in linked]
        )
        products = products_of_pairs(paths, clusters)
        test = sign_flip_test(products, paths, clusters)
        if test is None:
            continue
        inflations[name] = 1 + products / np.sum(paths**2)
        if inflations[name] > _LEAST_INFLATION:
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
    levels = [level.name for level in design.labels.levels]
    groups = Option("groups", list(dict.fromkeys([*levels, name, f"{name}:{design.specification.period}"])))
    if levels:
        return Message("Use ", groups, ", which gives each its own intercept in every period.")
    return Message("Use ", groups, " with ", Call("sample"), ", or report ", Call("fit_mle", cluster=name), ".")


def _linked_producers(design: Design) -> list[Codes]:
    """For each level that changes with time, the sets of producers that its groups link. The smallest come first.

    Under "village:year" they are the villages.
    """
    units, linked = design.matrices.units, []
    for number, level in enumerate(design.labels.levels):
        if not level.holds_producers:
            size = len(units) + len(level.labels)
            links = np.ones(len(units.codes)), (units.codes, len(units) + units.groups_at(number))
            linked.append(
                connected_components(sparse.coo_array(links, shape=(size, size)), directed=False)[1][: len(units)]
            )
    return sorted(linked, key=np.max, reverse=True)


def _beyond_the_model(clusters: Codes, paths: Floats, linked: list[Codes]) -> tuple[Codes, Floats]:
    """Producers' clusters and paths, rid of the shocks that the model lets each of the `linked` sets share.

    A set that lies within one cluster becomes a single member of it. Otherwise the set's mean path is taken out.
    """
    members = np.arange(len(clusters))  # a producer of each member
    for sets in linked:
        codes = crossed(sets[members])
        totals = np.zeros((codes.max() + 1, paths.shape[1]))
        np.add.at(totals, codes, paths)
        if is_nested(codes, clusters[members]):
            members, paths = members[np.unique(codes, return_index=True)[1]], totals
        else:
            paths = paths - (totals / np.bincount(codes)[:, None])[codes]
    return clusters[members], paths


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
