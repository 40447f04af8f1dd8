"""The likelihood of a panel's producers, whose rows share one choice, one level and one rank in inefficiency."""
