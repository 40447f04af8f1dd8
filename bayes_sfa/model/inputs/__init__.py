"""The equations of the inputs that producers choose, and what they add to the likelihood.

Each chosen variable is x = w'π + ξ, and the residuals ξ are jointly normal with covariance Σ. They enter the frontier
and the probit's index as control functions (Kutlu 2010). With L the law's likelihood of the frontier's residual e and
the index a, a row then has

    φ(ξ; Σ) L(e - control'ξ, a + control_treatment'ξ).

A panel's probit takes its terms from a producer's first period, and so its ξ too. A row keeps its ξ when the treatment
or another column is moved to find an effect.

`equations` is this for NumPy and PyTensor, `compiled` is the same with its gradient, and `response` finds how the
inputs, and with them the outcome's terms, follow the treatment.
"""
