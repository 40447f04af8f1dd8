"""Import these from `report.account`."""

from bayes_sfa.report.checked_fit import LOO, SENSITIVITY

__all__ = ["LOO", "SENSITIVITY"]
