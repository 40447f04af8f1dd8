"""From formulas and a DataFrame to checked matrices."""
