"""The treatment's effects, from each row's two potential outcomes.

Y(t) = m(x, t) + V(t) - U(t), with the sign of the last term reversed on a cost frontier. Both values of U come from one
normal score, whose distribution is taken given the row's own outcome and treatment. So the effects are those on the
rows in the sample, and they allow for who chose the treatment. Where the treatment changes the noise, V(1) - V(0) has a
mean of zero over all producers, but not given a row's choice: it is the gain on which they select.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.fit import Block, Fit
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats


def effect_table(fit: Fit, on: str, by: By, prob: float) -> pd.DataFrame:
    """The effects, for each group of `by` if that is given."""
    fit.design.require_treatment("effects to estimate")
    check_probability("prob", prob)
    groups = find_groups(fit.model, by, on)
    values = effect_values(fit, groups)
    del values["mean_efficiency"]
    return groups.table(fit, values, "effect", prob, grouped=by is not None)


def effect_values(fit: Fit, groups: Groups) -> dict[str, Floats]:
    """The effects and "mean_efficiency", each (values, groups). An ordinary frontier has the last alone."""
    if fit.design.treatment_name is None:
        return {"mean_efficiency": groups.average(fit, lambda block: fit.efficiency(block, "treatment"))}

    law, noisy = fit.model.arrays.law, _changes_noise(fit)

    def changes(block: Block) -> Floats:
        rng, away = block.generator(), 1 - 2 * block.arrays.treated  # from the row's own state to the other one

        def change(own: Rows, other: Rows) -> Floats:
            slack, other_slack, efficiency, other_efficiency = fit.potential(block, own, other, rng)
            gaps = np.array(np.broadcast_arrays(own["residual"], slack, other_efficiency, efficiency))
            for gap, subtracted in zip(gaps, (other["residual"], other_slack, efficiency), strict=False):
                gap -= subtracted
                gap *= away
            if not noisy:
                return gaps
            noise = (law.noise_given_choice(other, own) - law.noise_given_choice(own, own)) * away
            return np.concatenate([gaps, np.broadcast_to(noise, gaps.shape[1:])[None]])

        return block.evaluate(change, switched=True)

    shift, reduction, gain, mean, *noise = groups.average(fit, changes)
    sign = fit.model.arrays.sign
    parts = {"output": sum(noise, shift + reduction), "frontier": shift, "inefficiency": reduction}
    effects = {name: sign * values for name, values in parts.items()} | {"efficiency": gain}
    effects |= ({"noise": sign * noise[0]} if noisy else {}) | {"mean_efficiency": mean}
    return {name: values + 0.0 for name, values in effects.items()}  # adding zero turns -0.0 into 0.0


def _changes_noise(fit: Fit) -> bool:
    """Whether the noise's scale, or its correlation with the choice, may differ by arm."""
    if fit.design.specification.panel is not None:  # only a producer's lasting level is tied to its choice
        return False
    block = fit.block(fit.model, slice(0, len(fit.design.kept)))
    own, other = (block.arguments(switched)(block.theta[:1]) for switched in (False, True))
    return fit.design.specification.regimes or any((own[x] != other[x]).any() for x in ("sigma_v", "rho_v"))


def propensity_scores(fit: Fit) -> Floats:
    """Each row's probability of being treated, given its group's intercept. In a panel, its producer's of joining."""
    fit.design.require_treatment("propensity scores")
    return fit.stack(lambda block: fit.centre(block.evaluate(lambda rows: ndtr(rows["index"])))[None])[0]
