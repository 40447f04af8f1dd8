"""The kinds of finding that refitting under other assumptions can give.

Every finding of a kind in `OF_ROBUSTNESS` has these values, beside its own:

ranges
    For each of "output", "output_treated", "frontier", "efficiency" and "mean_efficiency" that the models have, the
    lowest and the highest end of the kept models' intervals.
means
    The central estimate of each.
prob
    The probability inside those intervals.
kept
    The names of the models that the data do not reject.
signs_only
    Whether all that it doubts is the sign of an effect, which that effect's range already shows.
"""

from bayes_sfa.findings.finding import EFFICIENCY, EVERY_NUMBER, OUTPUT, SELECTION, SPLIT, Kind

#: Values: `best`, the name of the best model, and the `gap` to its leave-one-out score, with `gap_se`.
MODEL_REJECTED = Kind(
    "model_rejected", EVERY_NUMBER, "Other assumptions fit the data clearly better than this model's.", priority=22
)
#: It takes that one's place, with the same values, in a report that describes a kept model instead.
OTHER_MODEL_DESCRIBED = Kind("other_model_described", (), priority=22)
#: The fit's own model is kept. Values: `rejected`.
MODEL_KEPT = Kind("model_kept", (), priority=36)
#: Values: `signs`, which gives 1, -1 or 0 (unsettled) for each quantity. A note on mean efficiency has none.
MODELS_AGREE = Kind("models_agree", (), priority=37)
#: Values: `quantity`, and the simplest `models` that disagree. An effect also has `signs`, by model.
DEPENDS_ON_ASSUMPTIONS = Kind(
    "depends_on_assumptions",
    (OUTPUT, SPLIT, EFFICIENCY),
    "Some conclusions do not hold under other assumptions that fit the data as well.",
    priority=38,
)
#: Values: `models`, and `ranges_without`, which are `ranges` over the other kept models.
RANGE_AT_BOUNDARY = Kind(
    "range_at_boundary",
    (OUTPUT, SPLIT, EFFICIENCY),
    "One end of the range comes from a model that is stretched to its limit.",
    priority=38,
)
#: A note of a kept refit's own warning. Values: `models`, and `of_kind`, the kind of that warning.
REFIT_WARNING = Kind("refit_warning", (), priority=39)
#: Values: the kept `models` that pass the predictive check.
MODELS_FIT = Kind("models_fit", (), priority=39)
#: Values: `models`.
NO_MODEL_FITS = Kind(
    "no_model_fits", (SPLIT, EFFICIENCY), "None of the models that were tried reproduces the data.", priority=37
)
#: Values: `correlations`, those that every model holds at zero.
SELECTION_UNTESTED = Kind(
    "selection_untested",
    (OUTPUT, SPLIT, SELECTION),
    "The answer rests on an untested assumption about who chose to take part.",
    priority=39,
)
#: Values: `models`, and `cause`: "none_sound", "not_converged", "unreliable", "failed", "untried" or "prior_dropped".
#: A model that failed or was not tried has no name, and is listed by its title.
REFITS_INCOMPLETE = Kind(
    "refits_incomplete",
    (OUTPUT, SPLIT, EFFICIENCY),
    "Not all of the other assumptions could be checked.",
    priority=55,
)
OF_ROBUSTNESS = (
    MODEL_REJECTED,
    OTHER_MODEL_DESCRIBED,
    MODEL_KEPT,
    MODELS_AGREE,
    DEPENDS_ON_ASSUMPTIONS,
    RANGE_AT_BOUNDARY,
    REFIT_WARNING,
    MODELS_FIT,
    NO_MODEL_FITS,
    SELECTION_UNTESTED,
    REFITS_INCOMPLETE,
)

#: From ``compare_endogeneity()``. Values: `settings`, and `cause`: "not_converged" or "unreliable".
COMPARISON_UNSURE = Kind("comparison_unsure", (), priority=56)
