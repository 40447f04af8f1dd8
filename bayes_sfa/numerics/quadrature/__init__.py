"""The likelihood of any law of inefficiency, by integrating over its normal score."""
