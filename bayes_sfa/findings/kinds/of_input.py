"""The kinds of finding about users' files, labels and settings."""

from bayes_sfa.findings.finding import EVERY_NUMBER, Kind

DATA_FILE = Kind("data_file", EVERY_NUMBER, priority=60)
