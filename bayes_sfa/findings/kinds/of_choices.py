"""The kinds of finding about chosen inputs, matching, and rows that count only for their choices.

The comment above each names its `values`.
"""

from bayes_sfa.findings.finding import DETERMINANTS, EFFICIENCY, OUTPUT, SPLIT, TECHNOLOGY, Kind

_FRONTIER = (OUTPUT, SPLIT, EFFICIENCY, DETERMINANTS, TECHNOLOGY)

#: input, instruments, statistic
WEAK_INPUT_INSTRUMENTS = Kind(
    "weak_input_instruments",
    _FRONTIER,
    "What should separate an input's effect from the choice to use it has little pull on that choice.",
    priority=33,
)
#: A note. input
INPUT_TAKEN_AS_EXOGENOUS = Kind("input_taken_as_exogenous", _FRONTIER, priority=62)
#: input, terms, pvalue
INPUT_EQUATION_INCOMPLETE = Kind(
    "input_equation_incomplete",
    _FRONTIER,
    "The model leaves out something that sways the use of an input.",
    priority=35,
)
#: input, instruments, pvalue
CONFLICTING_INPUT_INSTRUMENTS = Kind(
    "conflicting_input_instruments",
    _FRONTIER,
    "The ways of separating an input's effect from the choice to use it give different answers.",
    priority=33,
)
#: input, correlation
LASTING_INPUT_ERRORS = Kind(
    "lasting_input_errors",
    _FRONTIER,
    "Some producers always use more of an input, which the model can mistake for an effect.",
    priority=33,
)
#: input, value, share
INPUT_NOT_CONTINUOUS = Kind(
    "input_not_continuous",
    _FRONTIER,
    "The model takes an input to vary smoothly, but many producers use the same amount.",
    priority=44,
)
#: A note. rows (without an outcome), treated, total
CHOICE_ONLY = Kind("choice_only", (), priority=81)
#: A note. rows (that were kept), total, instruments
MATCHED = Kind("matched", (OUTPUT, SPLIT), priority=63)
#: differences (standardised, by term)
POOR_BALANCE = Kind(
    "poor_balance", (OUTPUT, SPLIT), "Even after matching, those who took part differ from the others.", priority=34
)
