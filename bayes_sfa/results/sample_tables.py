"""The methods of `Frontier` that describe its sample."""

from bayes_sfa.results.unfitted import Unfitted


class SampleTables(Unfitted):
    """Who is in the sample, and how the treated differ from the untreated."""
