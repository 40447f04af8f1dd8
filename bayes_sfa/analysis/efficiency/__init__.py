"""Efficiency: scores, their averages and ranks, and what moves them."""
