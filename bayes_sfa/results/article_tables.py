"""The methods of a fit that give the standard tables of an impact article."""


class ArticleTables:
    """A base of `Result`."""
