"""The steps of the map from the sampler's position to the parameters. `chain` says what a transform must provide."""
