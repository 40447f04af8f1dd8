"""Reading formulas, and coding their terms as matrices.

`reading` turns a formula's text into terms: `translog` writes out any translog, `parsing` and `operators` expand the
terms, and `language` checks what stands inside each function. `evaluation` computes a factor's values on the data, and
`coding` lays them out as a matrix. `habits` only words the error for a formula that was written as in Stata or R.
"""
