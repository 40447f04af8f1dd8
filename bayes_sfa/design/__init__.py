"""From a model's arguments and a DataFrame to the matrices that are fitted.

`arguments` and `equations` declare what a model may have, and a `Specification` holds what the user asked for. `build`
turns that and the data into a `Design` (in `recipe`), which every layer above works from.
"""
