"""Messages that mention an argument or a call, which Python and the command line each write in their own way.

A `Message` is a sequence of plain text and `Code`. ``str(message)`` writes it for Python, and the command line passes
its own way of writing code to `Message.render`. Plain text is never searched or rewritten, so a column called
``starts=2`` stays as it is.

>>> from bayes_sfa.messages import Call, Message, Option
>>> str(Message("Try ", Option("law", "exponential"), ", or ", Call("fit_mle", starts=50), "."))
'Try law="exponential", or fit_mle(starts=50).'
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    """An argument with a value, as in ``law="exponential"``, or without one, as in ``treated=``."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is ... else f"{self.name}={_python_literal(self.value)}"


@dataclass(frozen=True, init=False)
class Call:
    """A call of a function or a method, as in ``fit_mle(starts=50)`` or ``test("rho_u")``."""

    name: str
    arguments: tuple[Any, ...]
    options: Mapping[str, Any]

    def __init__(self, name: str, /, *arguments: Any, **options: Any) -> None:
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "arguments", arguments)
        object.__setattr__(self, "options", options)

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        written = [_python_literal(argument) for argument in self.arguments]
        written += [str(Option(name, value)) for name, value in self.options.items()]
        return f"{self.name}({', '.join(written)})"


@dataclass(frozen=True)
class Either:
    """Words that differ between Python and the command line, where no option corresponds to the Python."""

    python: str
    command_line: str

    def __str__(self) -> str:
        return self.python


@dataclass(frozen=True)
class RowLabels:
    """Text that names rows by their labels, to which the command line adds how it numbers them."""

    text: str

    def __str__(self) -> str:
        return self.text


Code = Option | Call | Either | RowLabels


@dataclass(frozen=True, init=False)
class Message:
    """Plain text and code, in order. Messages given as parts are flattened, and ``+`` joins two.

    >>> str("Try " + Message(Option("draws", 2000), "."))
    'Try draws=2000.'
    """

    parts: tuple[str | Code, ...]

    def __init__(self, *parts: Text | Code) -> None:
        flat: list[str | Code] = []
        for part in parts:
            flat.extend(part.parts if isinstance(part, Message) else [part])
        object.__setattr__(self, "parts", tuple(part for part in flat if part != ""))

    @classmethod
    def join(cls, separator: str, items: Iterable[Text | Code]) -> Message:
        """Like `str.join`, leaving out empty items.

        >>> str(Message.join(" or ", [Option("tune"), "", Option("draws")]))
        'tune= or draws='
        """
        parts: list[Text | Code] = []
        for item in items:
            if item:
                parts += [separator, item] if parts else [item]
        return cls(*parts)

    def render(self, write_code: Callable[[Code], str]) -> str:
        """The message as text, with each piece of code written by `write_code`.

        >>> Message("Try ", Option("draws", 2000), ".").render(lambda code: f"`{code}`")
        'Try `draws=2000`.'
        """
        return "".join(write_code(part) if isinstance(part, Code) else str(part) for part in self.parts)

    def __str__(self) -> str:
        return self.render(str)

    def __hash__(self) -> int:
        return hash(str(self))

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: Text | Code) -> Message:
        return Message(self, other)

    def __radd__(self, other: Text | Code) -> Message:
        return Message(other, self)


#: What a function takes when plain text and a message will both do.
Text = str | Message


def exact(value: Any) -> str:
    """A value of the data, written for copying: no digit is rounded away, and no label is cut short.

    >>> exact(-999999999.0), exact(-99999.999), exact(1e30), exact("north")
    ('-999999999', '-99999.999', '1e+30', "'north'")
    """
    value = _without_numpy(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return repr(value) if isinstance(value, str) else str(value)


def _without_numpy(value: Any) -> Any:
    """A NumPy number or string as Python's own, which is not written as np.int64(3)."""
    return value.item() if getattr(value, "shape", None) == () and value.dtype.kind in "biufU" else value


def _python_literal(value: Any) -> str:
    """A value as it would be typed, with double quotes where they need no escapes."""
    value = _without_numpy(value)
    if value is ...:
        return "..."
    if isinstance(value, list):
        return f"[{', '.join(map(_python_literal, value))}]"
    if isinstance(value, str) and value.isprintable() and '"' not in value and "\\" not in value:
        return f'"{value}"'
    return repr(value)
