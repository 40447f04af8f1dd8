"""Checks of the data and the formulas, which need no fit."""
