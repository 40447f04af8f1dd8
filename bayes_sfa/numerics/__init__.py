"""Numerical code that knows nothing of formulas or parameters: special functions, Φ₂ and the closed form."""
