"""The largest model that the package accepts. Each limit is far above real use, and is checked before the work."""

MAX_FORMULA_CHARACTERS = 20_000
MAX_NESTING = 100  # depth of one expression; a sum of 100 columns inside I() is that deep
MAX_EXPANSION = 20_000  # products of terms that *, :, / and ** may ask for
MAX_INTERACTION = 6  # factors in one term
MAX_DEGREE = 20  # of poly, and the degrees of freedom of a spline
MAX_TRANSLOG_INPUTS = 40  # 860 terms
MAX_LEVELS = 500
MAX_COEFFICIENTS = 1_000  # in one equation
MAX_MATRIX_CELLS = 250_000_000  # rows times coefficients of one equation: 2 GB
MAX_MAGNITUDE = 1e100  # beyond it, sums of squares overflow
