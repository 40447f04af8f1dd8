"""The kinds of finding about the data and the model's formulas, which `checks.data` gives without a fit.

The comment above each names its `values`. Where a fact lists rows, `first_rows` holds their labels.
"""

from bayes_sfa.findings.finding import (
    CHOICE,
    DETERMINANTS,
    EFFICIENCY,
    EVERY_NUMBER,
    OUTPUT,
    SELECTION,
    SPLIT,
    TECHNOLOGY,
    Kind,
)

_EFFECTS = (OUTPUT, SPLIT)
_EFFECTS_AND_SELECTION = (OUTPUT, SPLIT, SELECTION)
_JOINING = (*_EFFECTS_AND_SELECTION, CHOICE)
_INEFFICIENCY = (SPLIT, EFFICIENCY, DETERMINANTS)

# The rows, the columns and the formulas.

#: dropped, total, columns (the number of missing values in each), first_rows
DROPPED_ROWS = Kind("dropped_rows", (), "Rows with missing values were left out.", priority=80)
#: rows, parameters
FEW_ROWS = Kind("few_rows", EVERY_NUMBER, "There are too few records for a model of this size.", priority=43)
#: column, codes, rows, first_rows
MISSING_VALUE_CODE = Kind(
    "missing_value_code", EVERY_NUMBER, "Some numbers in the data look like codes for no answer.", priority=45
)
#: factor, cause ("numbers_as_text", "near_duplicates" or "missing_as_text"), levels
DOUBTFUL_LEVELS = Kind("doubtful_levels", EVERY_NUMBER, "Some categories in the data look mistyped.", priority=52)
#: argument, cause ("operator", "nesting" or "precision")
AMBIGUOUS_FORMULA = Kind("ambiguous_formula", EVERY_NUMBER, "A formula may not mean what was intended.", priority=45)
#: column, rows, first_rows
RARE_ZERO_INPUT = Kind(
    "rare_zero_input", (TECHNOLOGY,), "An input is zero in a handful of records, perhaps by mistake.", priority=54
)
#: term, argument
OUTCOME_IN_TERM = Kind(
    "outcome_in_term", EVERY_NUMBER, "The outcome is partly being used to explain itself.", priority=25
)
#: term, argument, distance
DISTANT_ORIGIN = Kind(
    "distant_origin", EVERY_NUMBER, "A variable lies so far from zero that the calculation may fail.", priority=56
)

# The outcome.

#: cause ("levels" or "transformed")
OUTCOME_NOT_LOGGED = Kind(
    "outcome_not_logged",
    EVERY_NUMBER,
    "The outcome is not on the scale that the method needs, so efficiency cannot be measured.",
    priority=24,
)
#: column, rows, first_rows
ZERO_OUTCOME = Kind(
    "zero_outcome", EVERY_NUMBER, "Some records have an outcome of zero, which the method cannot score.", priority=25
)
#: side ("above" or "below"), rows, first_rows, distance
OUTLIERS = Kind("outliers", EVERY_NUMBER, "A few extreme records may be driving the results.", priority=44)
#: column, end ("top" or "floor"), limit, hides_inefficiency, rows, first_rows
HEAPED_OUTCOME = Kind(
    "heaped_outcome",
    EVERY_NUMBER,
    "The outcome was cut off at a limit, which distorts efficiency and shrinks the effects.",
    priority=26,
)
#: skewness, std_error. A skewness within two standard errors of zero bears only on the level of efficiency.
WRONG_SKEW = Kind(
    "wrong_skew",
    _INEFFICIENCY,
    "The data lack the pattern that inefficiency should leave, so figures on efficiency owe more to "
    "assumptions than to evidence.",
    priority=12,
)

# The treatment.

#: levels
STRAY_TREATMENT_VALUES = Kind(
    "stray_treatment_values",
    EVERY_NUMBER,
    "Some records with an odd entry for taking part were counted as not taking part.",
    priority=45,
)
#: arm ("treated" or "untreated"), count, total
SMALL_ARM = Kind("small_arm", _JOINING, "Too few took part, or stayed out, for a comparison.", priority=33)
TREATMENT_HAS_NO_TERM = Kind(
    "treatment_has_no_term", _EFFECTS_AND_SELECTION, "The model assumes that taking part has no effect.", priority=27
)
#: terms, argument, arm
HIDDEN_INTERACTION = Kind(
    "hidden_interaction", _EFFECTS, "Part of the effect may be hidden in a column made from the treatment.", priority=29
)
#: columns
GENERATED_COLUMNS = Kind(
    "generated_columns", _EFFECTS, "Some columns were made from the treatment, which is allowed for.", priority=75
)

# The treatment equation.

#: obstacle: why a panel's baseline does not stand in for one, as in NOT_DIFFERENCE_IN_DIFFERENCES, or None
NO_INSTRUMENT = Kind(
    "no_instrument",
    _EFFECTS_AND_SELECTION,
    "Nothing in the data separates the effect from the choice to take part.",
    priority=30,
)
#: A warning, or for several instruments with an F of 5 to 10 a note.
#: instruments, statistic (the first-stage F), name (which F it is), absorbed (whether the outcome's own terms are what
#: makes them weak)
WEAK_INSTRUMENTS = Kind(
    "weak_instruments",
    _JOINING,
    "What should separate the effect from the choice to take part has little pull on that choice.",
    priority=32,
)
#: statistic (Hansen's J), degrees, pvalue, effects and std_errors (by instrument, with the others as controls),
#: suspects (those without which the others agree)
CONFLICTING_INSTRUMENTS = Kind(
    "conflicting_instruments",
    _EFFECTS_AND_SELECTION,
    "The things that should separate the effect from the choice to take part give different answers.",
    priority=30,
)
#: column, within (the label of the groups, or None if no column names them)
INSTRUMENT_FROM_TREATMENT = Kind(
    "instrument_from_treatment",
    _JOINING,
    "What should separate the effect from the choice to take part seems to be computed from that choice.",
    priority=29,
)
#: A note. columns, certain (the number of choices), first_rows, parameters (those with no estimate)
SEPARATION = Kind("separation", (CHOICE,), priority=62)
#: columns, certain, first_rows
SEPARATION_BY_COVARIATE = Kind(
    "separation_by_covariate",
    _EFFECTS,
    "Some who took part, or who did not, have nobody like them on the other side.",
    priority=34,
)
#: choices, treated
FEW_CHOICES = Kind("few_choices", _JOINING, "Too few had a real choice to show who chooses to take part.", priority=35)

# Groups.

#: groups
FEW_GROUPS = Kind("few_groups", EVERY_NUMBER, "There are too few groups to show how much groups differ.", priority=50)
SINGLETON_GROUPS = Kind(
    "singleton_groups", _INEFFICIENCY, "Every group has one member, so grouping adds nothing.", priority=51
)
#: factor, argument
GROUPS_ENTERED_TWICE = Kind("groups_entered_twice", EVERY_NUMBER, "The model allows for the groups twice.", priority=51)
#: column, within, taken, count
NUMBERS_RESTART = Kind(
    "numbers_restart", EVERY_NUMBER, "Different groups or producers seem to share a number.", priority=40
)

# Panels.

#: producers
FEW_PRODUCERS = Kind("few_producers", EVERY_NUMBER, "There are too few producers for this model.", priority=43)
SINGLE_ROUND = Kind("single_round", _INEFFICIENCY, "The panel has only one record for each producer.", priority=51)
NO_CORRELATION_ESTIMATED = Kind(
    "no_correlation_estimated",
    _EFFECTS_AND_SELECTION,
    "The model makes no allowance for who chose to take part, although one was asked for.",
    priority=31,
)
#: switchers
NO_PERIOD_COLUMN = Kind(
    "no_period_column", _EFFECTS, "Anyone who left the programme is counted as still in it.", priority=37
)
#: periods
PERIOD_ORDER = Kind("period_order", _JOINING, "The periods may have been taken in the wrong order.", priority=37)
#: joiners, columns
JOINERS_WITHOUT_BASELINE = Kind(
    "joiners_without_baseline",
    _JOINING,
    "Some who took part were not seen beforehand, so their choice is explained by later data.",
    priority=39,
)
#: argument, formula (the one to write), and pvalue if a test of the untreated found the change
NO_PERIOD_TERMS = Kind(
    "no_period_terms",
    _EFFECTS,
    "Changes over time that everyone shared, such as the weather, are mistaken for an effect.",
    priority=28,
)
#: terms
TREATMENT_NEVER_STARTS = Kind(
    "treatment_never_starts", _EFFECTS, "The effect is averaged over periods before the programme too.", priority=27
)
#: A warning if they differ from the later joiners, and otherwise a note. producers, joiners, gap, pvalue
ALWAYS_TREATED = Kind(
    "always_treated",
    _EFFECTS,
    "Some took part before they were first seen, and what sets them apart is mistaken for an effect.",
    priority=28,
)
#: producers
EARLY_ATTRITION = Kind(
    "early_attrition",
    _JOINING,
    "Some who left the survey before the programme are counted as not taking part.",
    priority=39,
)
#: A note. switchers, joiners
DIFFERENCE_IN_DIFFERENCES = Kind("difference_in_differences", _EFFECTS, priority=60)
#: A note. obstacle ("few_switchers" or "no_level")
NOT_DIFFERENCE_IN_DIFFERENCES = Kind("not_difference_in_differences", _EFFECTS, priority=60)
#: A note unless a test rejects. cohorts, cause ("exposure", "cohort" or None), pvalue, argument, formula (to write)
STAGGERED_JOINING = Kind(
    "staggered_joining",
    _EFFECTS,
    "Producers joined at different times, and the model misses how the effect changes with that.",
    priority=25,
)
#: A note. producers, joiners
UNDATED_START = Kind("undated_start", _EFFECTS, priority=62)

# Weights.

#: rows, first_rows
ZERO_WEIGHTS = Kind("zero_weights", (), "Rows with a weight of zero were ignored.", priority=79)
#: effective, count, largest_share
UNEVEN_WEIGHTS = Kind("uneven_weights", EVERY_NUMBER, "A few heavily weighted records drive the results.", priority=44)
#: A warning if the groups' weights go with their outcomes, and otherwise a note.
WEIGHTS_WITHIN_GROUPS = Kind(
    "weights_within_groups", EVERY_NUMBER, "The weights do not correct for how whole groups were sampled.", priority=49
)
