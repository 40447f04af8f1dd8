"""The blocks that a page is made of, and how they are written as HTML. Nothing here knows about frontiers."""
