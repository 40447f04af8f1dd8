"""Statistics that need no frontier: least squares, the probit, and the tests built on them.

Everything here works from a `Design` or from plain arrays. A matrix of terms has one row for each term and one column
for each observation.
"""
