"""The kinds of finding about the data and the model's formulas."""

from bayes_sfa.findings.finding import DETERMINANTS, EFFICIENCY, EVERY_NUMBER, OUTPUT, SELECTION, SPLIT, Kind

WRONG_SKEW = Kind(
    "wrong_skew",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "The data lack the pattern that inefficiency should leave, so figures on efficiency owe more to "
    "assumptions than to evidence.",
    priority=12,
)
OUTCOME_NOT_LOGGED = Kind(
    "outcome_not_logged",
    EVERY_NUMBER,
    "The outcome is not on the scale that the method needs, so efficiency cannot be measured.",
    priority=24,
)
NO_PERIOD_TERMS = Kind(
    "no_period_terms",
    (OUTPUT, SPLIT),
    "Changes over time that everyone shared, such as the weather, are mistaken for an effect.",
    priority=28,
)
NO_INSTRUMENT = Kind(
    "no_instrument",
    (OUTPUT, SPLIT, SELECTION),
    "Nothing in the data separates the effect from the choice to take part.",
    priority=30,
)
WEAK_INSTRUMENTS = Kind(
    "weak_instruments",
    (OUTPUT, SPLIT, SELECTION),
    "What should separate the effect from the choice to take part has little pull on that choice.",
    priority=32,
)
OUTLIERS = Kind("outliers", EVERY_NUMBER, "A few extreme records may be driving the results.", priority=44)
DROPPED_ROWS = Kind("dropped_rows", (), priority=80)
