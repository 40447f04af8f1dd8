"""Comparing the fit of different models."""
