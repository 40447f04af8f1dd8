"""Who is in the sample: descriptives, propensity scores, matching and balance."""
