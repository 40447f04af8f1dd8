"""How a fit is shown: its printed form, the report's sections, wording, tables, plots and HTML."""
