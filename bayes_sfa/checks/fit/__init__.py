"""Checks that a fit's findings include."""
