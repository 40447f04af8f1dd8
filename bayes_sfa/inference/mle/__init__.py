"""Maximum likelihood, the posterior mode, and frequentist inference."""
