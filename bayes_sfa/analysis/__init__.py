"""What can be computed from a fit: effects, efficiency, elasticities, predictions, checks and comparisons.

An analysis takes an `inference.fit.Fit`, computes its quantity at each of the fit's values of the parameters, and lets
the fit summarise the results. So the same code serves a posterior's draws and an estimate's delta method.
"""
