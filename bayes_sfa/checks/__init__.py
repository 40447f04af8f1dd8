"""Every check that can give a finding: `data` runs when a model is built, and `fit` when one has been fitted."""
