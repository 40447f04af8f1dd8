"""The kinds of finding that refitting under other assumptions can give."""

from bayes_sfa.findings.finding import EFFICIENCY, EVERY_NUMBER, OUTPUT, SPLIT, Kind

MODEL_REJECTED = Kind(
    "model_rejected", EVERY_NUMBER, "Other assumptions fit the data clearly better than this model's.", priority=22
)
DEPENDS_ON_ASSUMPTIONS = Kind(
    "depends_on_assumptions",
    (OUTPUT, SPLIT, EFFICIENCY),
    "Some conclusions do not hold under other assumptions that fit the data as well.",
    priority=38,
)
