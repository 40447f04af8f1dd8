"""Reading formulas, and coding their terms as matrices."""
