"""The paper's closed form for one row: its likelihood, and its inefficiency given the data."""
