"""How much the conclusions owe to the priors."""
