"""The one description of a model: its parameters, predictors, law and priors."""
