"""The variable labels that a DataFrame carries in its attrs."""

from typing import Any


class VariableLabels(dict[str, str]):
    """A dict that is quick to copy. pandas copies a frame's attrs deeply whenever a column is taken from it.

    A plain dict would make a pass over the thousands of columns of a survey take minutes. It is pickled as a plain one.
    """

    def __deepcopy__(self, memo: object) -> "VariableLabels":
        return VariableLabels(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
