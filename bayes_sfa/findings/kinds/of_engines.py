"""The kinds of finding about which engine drew a posterior. They cast no doubt on any number."""

from bayes_sfa.findings.finding import Kind

IMPORTANCE_FELL_BACK = Kind("importance_fell_back", (), priority=80)
LARGE_SAMPLE = Kind("large_sample", (), priority=90)
