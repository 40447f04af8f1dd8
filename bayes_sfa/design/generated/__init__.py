"""Columns that were computed from other columns, such as logs and products."""
