"""Predictions, and data sets replicated from a model."""
