"""Signs that an instrument is not rightly left out of the outcome's equation.

Several instruments may disagree on the effect, which `linear.overidentification` tests. If they vary only between
villages that the model ignores, they must also disagree once the test is clustered by those.

Or an instrument may have been computed from the row's own treatment, as a village's rate of take-up is. However strong
an honest instrument is, each row still makes its own choice, so a group's take-up scatters about any curve in the
instrument at least as widely as binomial chance implies. The check looks for groups that scatter far less. They are the
rows that share a value of the instrument, or a value of any label within which it is constant.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.clusters import whole_sample
from bayes_sfa.design.data.codes import effective_count, last_by_code
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.data.identifiers import label_columns
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import is_difference_in_differences, self_selected
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.overidentification import overidentification
from bayes_sfa.linear.probit import probit_of_choices
from bayes_sfa.linear.strength import BORDERLINE_F, instrument_strength
from bayes_sfa.messages import Call, Either, Message, Option
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined, p_clause

_LEVEL_OF_CONFLICT = 0.005
#: Instruments that explain less than this share of the residuals' spread agree well enough, however many rows there
#: are.
_NEGLIGIBLE = 0.01
#: Clustering by fewer places than this leaves the test of a conflict too little power.
_FEWEST_PLACES = 20
#: The level for too little scatter. It is low because each instrument is tried in several ways.
_LEVEL_OF_SCATTER = 1e-4
#: The scatter must also be under this share both of what chance implies, and of the scatter about the overall mean.
_MOST_SCATTER = 0.5
#: From this many values on, a cubic is tried besides a line, for a rate that was transformed.
_VALUES_FOR_CUBIC = 8


def conflicting_instruments(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn if the instruments imply different effects, allowing for any `clusters`."""
    if len(design.instruments) < 2 or not self_selected(design) or not design.compares_arms:
        return
    design, clusters = whole_sample(design, clusters)
    strength = instrument_strength(design, clusters)
    if strength is None or strength.statistic < BORDERLINE_F:
        return  # the test is then unreliable, and their weakness has a warning of its own
    try:
        test = overidentification(design, clusters)
    except Error:
        return
    together = test.together
    if together.pvalue >= _LEVEL_OF_CONFLICT or together.explained < _NEGLIGIBLE:
        return
    is_clustered = clusters is not None or design.labels.groups is not None
    places = None if is_clustered else _places_of_instruments(design)
    if places is not None:  # what a village's rows share would otherwise pass for a disagreement
        with suppress(Error):
            if overidentification(design, places).together.pvalue >= _LEVEL_OF_CONFLICT:
                return
            is_clustered = True
    sentences = [
        f"The instruments disagree on the effect: Hansen's test of overidentification gives J = "
        f"{together.statistic:.1f} ({p_clause(together.pvalue)}).",
        test.effects_in_words,
        test.suspects_in_words,
        f"Either an instrument moves {design.outcome_name} directly, or they move producers whose effects differ.",
    ]
    if is_difference_in_differences(design):
        sentences.append("Here a direct effect is one on the change since the baseline.")
    yield of_data.CONFLICTING_INSTRUMENTS.warning(
        " ".join(filter(None, sentences)),
        _remedy_for_conflict(design, test.suspects, is_clustered=is_clustered),
        statistic=together.statistic,
        degrees=together.degrees,
        pvalue=together.pvalue,
        effects={name: contrast.alone.effect for name, contrast in test.contrasts.items()},
        std_errors={name: contrast.alone.error for name, contrast in test.contrasts.items()},
        suspects=test.suspects,
    )


def _places_of_instruments(design: Design) -> Codes | None:
    """Each row's code in the coarsest label, of enough values, within which some instrument is constant."""
    names, units = _columns_of_instruments(design), design.matrices.units
    search, found = _Search(design), []
    for column in design.evaluator(names).rows.columns.values():
        for label, codes in search.groupings(pd.factorize(column)[0][units.first]):
            if label is not None and codes.max() + 1 >= _FEWEST_PLACES:
                found.append(codes)
    return min(found, key=np.max)[units.codes] if found else None


def _remedy_for_conflict(design: Design, suspects: list[str], *, is_clustered: bool) -> Message:
    columns = _columns_of_instruments(design)
    if len(columns) == 1:  # as a control it would leave no instrument
        if_direct = Message(
            f"If {columns[0]} may act directly, look for another instrument, or report how much that would matter, "
            "from ",
            Either("breakdown()", "the report's breakdown point"),
            ".",
        )
    else:
        doubted = joined(suspects, "or") or "one"
        added = "its product with the periods" if is_difference_in_differences(design) else "it"
        if_direct = Message(f"If {doubted} may act directly, add {added} to ", Option("formula"), " as a control.")
    remedy = Message(
        "Only knowledge of the setting can tell which. ",
        if_direct,
        " If all are sound, report the effect that each gives.",
    )
    if is_clustered:
        return remedy
    return Message(
        remedy,
        " If they vary by village, first allow for the villages with ",
        Option("groups"),
        " or ",
        Call("fit_mle", cluster=...),
        ".",
    )


def _columns_of_instruments(design: Design) -> list[str]:
    """The columns that the instruments read, and the outcome's equations do not."""
    controls = design.recipe.columns(*design.outcome_blocks)
    names = [name for term in design.instruments for name in design.term_columns["gamma"][term]]
    return [name for name in dict.fromkeys(names) if name not in controls]


def instruments_from_treatment(design: Design) -> Iterator[Finding]:
    """Warn of each column behind the instruments that seems to be a group's rate or count of the treatment."""
    if not design.instruments or not self_selected(design):
        return
    design = design.probit_alone
    rows, search = design.evaluator(_columns_of_instruments(design)).rows, _Search(design)
    for name, column in rows.columns.items():
        if not is_numeric(column):
            continue
        values = rows.numbers(name)[design.matrices.units.first]
        for label, codes in search.groupings(values):
            if search.follows_too_closely(values, codes):
                yield _own_treatment(design, name, label)
                break


def _own_treatment(design: Design, name: str, label: str | None) -> Finding:
    treatment, unit = design.treatment_name, design.unit_name
    groups = f"the {unit}s that share a value of it" if label is None else f"each {label}"
    return of_data.INSTRUMENT_FROM_TREATMENT.warning(
        f"The instrument {name} seems to be computed from {treatment} itself, with each {unit}'s own value included: "
        f"take-up in {groups} follows it more closely than chance allows. It then looks strong, but corrects for no "
        "selection.",
        Message(
            "In ",
            Option("treatment"),
            f", replace it with the leave-one-out mean, that of the other {unit}s in the group. Even that is valid "
            f"only if neighbours share nothing else that moves {design.outcome_name}. If {name} is a quota that was "
            "set beforehand, it may stay.",
        ),
        column=name,
        within=label,
    )


class _Search:
    """The choices of one design, in the groups of which an instrument may be a rate."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.units = design.matrices.units
        self.chosen = design.matrices.joined
        self.weights = self.units.weights[self.units.first]

    @cached_property
    def variances(self) -> Floats:
        """The variance of each choice, given all the probit's terms. So a strong covariate cannot raise an alarm."""
        probit = probit_of_choices(self.design.matrices)
        chances = special.ndtr(probit.coefficients @ self.design.matrices.selection[:, self.units.first])
        return np.asarray(chances * (1 - chances) * ~probit.certain)

    def groupings(self, values: Floats | Codes) -> Iterator[tuple[str | None, Codes]]:
        """The labels within which the values are constant, with their codes, and last the values' own codes."""
        own, distinct = pd.factorize(values)
        if len(distinct) > len(values) / 2:
            return
        design, first = self.design, self.units.first
        levels = [
            (level.name, self.units.groups_at(number)[first]) for number, level in enumerate(design.labels.levels)
        ]
        besides = [design.treatment_name, *design.outcome_columns, *_columns_of_instruments(design)]
        for labelled in (levels, label_columns(design.data, design.kept[first], besides)):
            for label, codes in labelled:
                if codes.min() >= 0 and codes.max() >= own.max() and (last_by_code(own, codes)[codes] == own).all():
                    yield label, codes
        yield None, own

    def follows_too_closely(self, values: Floats, codes: Codes) -> bool:
        """Whether a curve in the values gives the groups' mean, count or weighted mean of the treatment."""
        codes = pd.factorize(codes)[0]
        by_group, sizes = last_by_code(values, codes), np.bincount(codes).astype(float)
        if not np.ptp(by_group):
            return False
        standard = (by_group - by_group.mean()) / by_group.std()
        degrees = (1, 3) if len(np.unique(by_group)) >= _VALUES_FOR_CUBIC else (1,)
        # What each choice counts for in its group's figure, and what each group counts for in the curve.
        summaries = [(1 / sizes[codes], sizes), (np.ones(len(codes)), 1 / sizes)]
        if np.ptp(self.weights):
            summaries.append((self.weights / np.bincount(codes, self.weights).clip(1e-300)[codes], sizes))
        return any(
            self._scatter_is_small(np.vander(standard, degree + 1), codes, shares, precisions)
            for shares, precisions in summaries
            for degree in degrees
        )

    def _scatter_is_small(self, curve: Floats, codes: Codes, shares: Floats, precisions: Floats) -> bool:
        """Whether the groups' take-up lies closer to its weighted fit on the `curve`'s terms than chance allows."""
        roots = np.sqrt(precisions)
        take_up = np.bincount(codes, shares * self.chosen) * roots
        basis = np.linalg.qr(curve * roots[:, None])[0]
        scatter = np.sum((take_up - basis @ (basis.T @ take_up)) ** 2)
        about_mean = np.sum((take_up - roots * (roots @ take_up) / precisions.sum()) ** 2)
        residual_degrees = len(curve) - curve.shape[1]
        if residual_degrees < 1 or scatter >= _MOST_SCATTER * about_mean:
            return False

        # What each group's variance adds to the scatter, once its leverage is taken out.
        free = precisions * (1 - (basis**2).sum(axis=1)).clip(0)
        variances = np.bincount(codes, shares**2 * self.variances)
        expected = free * variances
        # Counts are whole numbers, so a few groups can lie exactly on a line by luck. Each is charged its rounding.
        rounding = np.minimum(np.bincount(codes, shares**2) / np.bincount(codes) / 12, variances)
        scatter = max(scatter, free @ rounding)
        if scatter >= _MOST_SCATTER * expected.sum():
            return False
        degrees = min(effective_count(expected), residual_degrees)  # Satterthwaite's
        return bool(special.chdtr(degrees, degrees * scatter / expected.sum()) < _LEVEL_OF_SCATTER)
