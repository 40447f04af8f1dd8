"""Use `report.account.Account`."""

from bayes_sfa.report.account import Account

EstimateAccount = Account
