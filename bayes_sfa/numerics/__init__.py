"""Compiled code that knows nothing of formulas or parameters: special functions, Φ₂ and the likelihoods."""
