"""The kinds of finding about users' files, labels and settings."""

from bayes_sfa.findings.finding import EVERY_NUMBER, Kind

_MISREAD = "The data file may not have been read as it was meant."

#: A judgement made in reading a file, from a fit that was saved before these had kinds of their own.
DATA_FILE = Kind("data_file", EVERY_NUMBER, _MISREAD, priority=60)

# Judgements that can change the data that are fitted.
SUMMARY_ROWS_KEPT = Kind(
    "summary_rows_kept", EVERY_NUMBER, "A row of totals or averages may have been taken for a producer.", priority=43
)
UNEVEN_ROWS = Kind("uneven_rows", EVERY_NUMBER, _MISREAD, priority=60)
UNREAD_TABLE = Kind("unread_table", EVERY_NUMBER, _MISREAD, priority=60)
HIDDEN_SHEET = Kind("hidden_sheet", EVERY_NUMBER, _MISREAD, priority=60)
JOINED_TABLES = Kind("joined_tables", EVERY_NUMBER, _MISREAD, priority=60)
SECOND_HEADING = Kind("second_heading", EVERY_NUMBER, _MISREAD, priority=60)
UNCLEAR_HEADING = Kind("unclear_heading", EVERY_NUMBER, _MISREAD, priority=60)
MIXED_DECIMAL_MARKS = Kind("mixed_decimal_marks", EVERY_NUMBER, _MISREAD, priority=60)
UNCLEAR_MISSING_VALUES = Kind("unclear_missing_values", EVERY_NUMBER, _MISREAD, priority=60)
UNREAD_VALUES = Kind("unread_values", EVERY_NUMBER, _MISREAD, priority=60)

# Judgements that cast no doubt on a fit's numbers.
SUMMARY_ROWS_LEFT_OUT = Kind("summary_rows_left_out", (), priority=81)
UNREAD_COLUMN = Kind("unread_column", (), priority=82)
REPEATED_NAMES = Kind("repeated_names", (), priority=82)
GUESSED_ENCODING = Kind("guessed_encoding", (), priority=83)
TRUNCATED_TEXT = Kind("truncated_text", (), priority=84)
UNREAD_VARIABLE_LABELS = Kind("unread_variable_labels", (), priority=85)
UNUSED_LABEL = Kind("unused_label", (), priority=86)

#: Clustered standard errors were asked of a method that has none.
UNUSED_SETTING = Kind(
    "unused_setting", EVERY_NUMBER, "The true margins of error may be wider than those calculated.", priority=41
)
