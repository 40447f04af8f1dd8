"""The frontier as a technology: its inputs and their elasticities."""
