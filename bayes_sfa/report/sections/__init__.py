"""The report's sections, as plain tables, sentences and plots for `html` to set."""
