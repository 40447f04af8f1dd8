"""These now live in `design.rounds`."""

from bayes_sfa.design.rounds import compares_changes, first_treated, self_selected, switchers

__all__ = ["compares_changes", "first_treated", "self_selected", "switchers"]
