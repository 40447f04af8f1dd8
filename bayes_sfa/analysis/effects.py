"""The treatment's effects, from each row's two potential outcomes.

Y(t) = m(x, t) + V(t) - U(t), with the sign of the last term reversed on a cost frontier. Both values of U come from one
normal score, whose distribution is taken given the row's own outcome and treatment. So the effects are those on the
rows in the sample, and they allow for who chose the treatment. Where the treatment changes the noise, V(1) - V(0) has a
mean of zero over all producers, but not given a row's choice: it is the gain on which they select. A failure's loss
is part of V too, and its mean changes with the chance of failing.

All this holds the inputs fixed. With input equations, the row's other outcome is found a second time, at the inputs
that it would then have chosen. The difference between the two is the effect through the inputs.

Every average is over `programme_rows`, so it takes in no period before the programme existed.
"""

from copy import deepcopy
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import left_out_notes, programme_rows
from bayes_sfa.display import noted
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.model.description import Model
from bayes_sfa.model.inputs.response import input_response
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import joined

#: `values_by_arm` of each fit that is still in use. A report asks for them a dozen times.
_BY_ARM: WeakKeyDictionary[Fit, dict[str, dict[str, Floats]]] = WeakKeyDictionary()


def effect_table(fit: Fit, on: str, by: By, prob: float) -> pd.DataFrame:
    """The effects, for each group of `by` if that is given."""
    fit.design.require_both_arms("effects to estimate")
    check_probability("prob", prob)
    groups = effect_groups(fit.model, by, on)
    given_failures = by is not None and _differ_in_failures(fit, groups)
    if by is None and fit.model.arrays.known_class is None:
        values = {name: draws[:, None] for name, draws in values_by_arm(fit)[on].items()}
    else:
        values = effect_values(fit, groups, given_failures=given_failures)
    del values["mean_efficiency"]
    notes = [] if on == "treated" else left_out_notes(fit.design)
    notes += notes_on_inputs(fit.design)
    if fit.design.before_matching is not None:
        notes.append("The effects are averages over the matched rows.")
    if given_failures:
        notes.append(
            "The groups differ in their failures by more than the formulas explain, so whether each row failed is "
            "taken given its outcome."
        )
    return noted(groups.table(fit, values, "effect", prob, grouped=by is not None), notes)


def notes_on_inputs(design: Design) -> list[str]:
    """Which question each row of the effects answers, in a model with input equations."""
    if not design.recipe.inputs:
        return []
    responding = [chosen.name for chosen in design.recipe.inputs if design.input_responds(chosen)]
    if not responding:
        return [f"{design.treatment_name} is in no input equation, so its effect through the inputs is held at zero."]
    return [
        f"The total effect lets {joined(responding)} respond to {design.treatment_name}, and so adds the part through "
        "the inputs. The other effects hold every input fixed."
    ]


def _differ_in_failures(fit: Fit, groups: Groups) -> bool:
    """Whether the treatment changes failures, and some group has clearly more or fewer than its terms explain."""
    if fit.design.specification.failures is None or not fit.design.responds("failure"):
        return False
    arrays = fit.model.arrays
    rows = arrays.rows(fit.centre(fit.states))
    unexplained = arrays.law.component_probability("failure", rows) - expit(rows["failure"])
    return groups.have_nonzero_mean(unexplained[None])


def notes_on_moves(design: Design) -> list[str]:
    """For results within each class, if the treatment also changes which class a row is in."""
    if design.specification.classes == 1 or not design.responds("membership_2"):
        return []
    return [
        f"Here each row stays in its class. But {design.treatment_name} also moves rows between the classes, which "
        "only the effects over all classes include."
    ]


def effect_groups(model: Model, by: By = None, on: str = "all") -> Groups:
    """The rows that an average effect takes, split by `by`."""
    return find_groups(model, by, on, among=programme_rows(model.design))


def arms_with_effects(design: Design) -> list[str]:
    """The values of ``on=`` that have rows. Once the programme has begun, there may be nobody untreated."""
    untreated = programme_rows(design) & (design.matrices.treated == 0) & (design.matrices.units.weights > 0)
    return ["all", "treated", "untreated"] if untreated.any() else ["all", "treated"]


def values_by_arm(fit: Fit) -> dict[str, dict[str, Floats]]:
    """`effect_values` for each value of ``on=``, in one pass over the rows. Mean efficiency covers every period."""
    if fit not in _BY_ARM:
        _BY_ARM[fit] = _average_by_arm(fit)
    return deepcopy(_BY_ARM[fit])


def _average_by_arm(fit: Fit) -> dict[str, dict[str, Floats]]:
    design = fit.design
    keys = [pd.Series(key, design.index) for key in (design.matrices.treated == 1, programme_rows(design))]
    groups = find_groups(fit.model, keys)
    treated, in_programme = (groups.labels.get_level_values(level).to_numpy(bool) for level in (0, 1))
    members = {"all": np.ones_like(treated), "treated": treated, "untreated": ~treated}
    values = effect_values(fit, groups)
    averages: dict[str, dict[str, Floats]] = {}
    for on in arms_with_effects(design) if design.compares_arms else ["all"]:
        averages[on] = {}
        for name, by_group in values.items():
            counted = members[on] if name == "mean_efficiency" else members[on] & in_programme
            weights = groups.weights * counted
            averages[on][name] = by_group @ (weights / weights.sum())
    return averages


def effect_values(fit: Fit, groups: Groups, *, given_failures: bool = False) -> dict[str, Floats]:
    """The effects and "mean_efficiency", each (values, groups). An ordinary frontier has the last alone.

    With `given_failures`, the gain from fewer failures goes to the rows that failed, and not to all that might have.
    """
    if not fit.design.compares_arms:
        return {"mean_efficiency": groups.average(fit, lambda block: fit.efficiency(block, "treatment"))}

    sign = fit.model.arrays.sign
    changes_noise = _changes_noise(fit)

    def row_effects(block: RowBlock) -> Floats:
        law, rng = block.law, block.generator()
        # Turns a change from a row's own state to the other one into a change from untreated to treated.
        direction = 1 - 2 * block.arrays.treated

        def at_parameters(own: Rows, other: Rows) -> Floats:
            inefficiency, other_inefficiency, efficiency, other_efficiency = fit.potential(block, own, other, rng)
            # This is the inner loop over all draws and rows, so the results are written in place.
            results = np.empty((5 if changes_noise else 4, *efficiency.shape))
            results[0] = law.frontier_change(own, other)
            np.subtract(inefficiency, other_inefficiency, out=results[1])
            np.subtract(other_efficiency, efficiency, out=results[2])
            if changes_noise:
                np.subtract(law.noise_given_choice(other, own), law.noise_given_choice(own, own), out=results[3])
            if given_failures:
                results[3] += block.model.arrays.law.unexpected_saving(own, other)  # a difference needs the exact law
            results[:-1] *= direction
            results[-1] = efficiency
            return results

        return block.evaluate(at_parameters, switched=True)

    shift, less_inefficiency, more_efficiency, *noise, mean_efficiency = groups.average(fit, row_effects)
    effects = {
        "output": sign * (shift + less_inefficiency + sum(noise)),
        "frontier": sign * shift,
        "inefficiency": sign * less_inefficiency,
        "efficiency": more_efficiency,
    }
    if changes_noise:
        effects["noise"] = sign * noise[0]
    if fit.design.recipe.inputs:
        effects["inputs"] = sign * _through_inputs(fit, groups) if fit.design.inputs_respond else 0 * shift
        effects["total"] = effects["output"] + effects["inputs"]
    effects["mean_efficiency"] = mean_efficiency
    return {name: values + 0.0 for name, values in effects.items()}  # adding zero turns -0.0 into 0.0


def _through_inputs(fit: Fit, groups: Groups) -> Floats:
    """What the inputs' response adds to the gain from the treatment, with shape (values, groups)."""
    response = input_response(fit.design, fit.centre(fit.values))

    def row_effects(block: RowBlock) -> Floats:
        switched = block.model.under_treatment(1 - block.arrays.treated, block.rows)
        law, rng = block.law, block.generator()

        def gain(own: Rows, other: Rows, rng: np.random.Generator) -> Floats:
            other_inefficiency = fit.potential(block, own, other, rng)[1]
            return law.frontier_change(own, other) - other_inefficiency + law.noise_given_choice(other, own)

        def at_parameters(own: Rows, fixed: Rows, adjusted: Rows) -> Floats:
            same_draws = deepcopy(rng)
            return (1 - 2 * block.arrays.treated) * (gain(own, adjusted, same_draws) - gain(own, fixed, rng))

        def adjusted(theta: Floats) -> Rows:
            return switched.rows(theta, response.added(theta, block.rows))

        return block.evaluate(at_parameters, adjusted, switched=True)

    return groups.average(fit, row_effects)


def _changes_noise(fit: Fit) -> bool:
    """Whether the noise's scale, its correlation with the choice, or a mixture around it may differ by arm."""
    specification = fit.design.specification
    if specification.regimes:
        return True
    law = fit.model.arrays.law
    names = [name for mixture in law.mixtures if mixture is not law.classes for name in mixture.arguments]
    if specification.panel is None:  # in a panel, only a producer's lasting level is correlated with its choice
        names += ["sigma_v", "rho_v", *law.weights]
    if not names:
        return False
    block = fit.block(fit.model, slice(0, len(fit.design.kept)))
    own = block.arguments(switched=False)(block.theta[:1])
    other = block.arguments(switched=True)(block.theta[:1])
    return any((own[name] != other[name]).any() for name in names)


def propensity_scores(fit: Fit) -> Floats:
    """Each row's probability of being treated, given its group's intercept. In a panel, its producer's of joining."""
    fit.design.require_treatment("propensity scores")

    def mean_probability(block: RowBlock) -> Floats:
        probabilities = block.evaluate(lambda rows: ndtr(rows["index"]))
        return fit.centre(probabilities)[None]

    return fit.stack(mean_probability)[0]
