"""The rows and columns that a model uses, and how the rows belong together."""
