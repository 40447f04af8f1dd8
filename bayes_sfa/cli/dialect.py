"""Writing the package's messages for the command line.

A message names an argument or a call as an `Option`, a `Call` or an `Either` (see `bayes_sfa.messages`). `Dialect`
writes each as the options that a user would type, and looks them up in the argument parsers, so a new option needs no
entry here. Plain text, and so every name that came from a user, is left as it is.
"""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_sfa.cli import shells
from bayes_sfa.messages import Call, Code, Either, Message, Option, RowLabels, Text

if TYPE_CHECKING:
    from bayes_sfa.findings import Finding

#: The calls that an option stands for. Their keyword arguments follow as options of their own.
_OPTION_OF_CALL = {
    "sample": Option("method", "nuts"),
    "fit_mle": Option("method", "mle"),
    "fit_map": Option("method", "map"),
    "with_cov": Option("method", "mle"),
    "robustness": Option("robustness", True),
    "intervals": Option("intervals", "profile"),
    "elasticities": Option("inputs"),
    "productivity": Option("inputs"),
}
#: The option that takes a call's first positional argument.
_OPTION_OF_ARGUMENT = {"with_cov": "cov", "intervals": "intervals", "elasticities": "inputs", "sample": "draws"}
#: Arguments whose option has another name in some command.
_ALIASES = {"n_jobs": "jobs", "random_seed": "seed"}

#: A value that is lost after a space: PowerShell drops an empty one, and argparse takes the others for options.
_NEEDS_EQUALS = re.compile(r"$|-(?!\d*\.?\d+$)")

_ROW_HINT = "Rows count from 0, unless --index names them."


class Dialect:
    """Writes messages for one command. `fit` is the parser of ``bayes-sfa fit``, whose options any message may name.

    >>> parser = argparse.ArgumentParser()
    >>> _ = parser.add_argument("--starts"), parser.add_argument("--method")
    >>> Dialect(parser, parser)(Message("Column 'starts=2' is odd. Try ", Call("fit_mle", starts=50), "."))
    "Column 'starts=2' is odd. Try --method mle --starts 50."
    """

    def __init__(self, command: argparse.ArgumentParser, fit: argparse.ArgumentParser) -> None:
        self._own_actions = _actions_by_argument(command)
        self._actions = _actions_by_argument(fit) | self._own_actions

    def __call__(self, message: Text | Code) -> str:
        """The message, with its code written for the command line."""
        parts = Message(message).parts
        text = Message(*parts).render(self.write_code)
        if parts and isinstance(parts[-1], Either):  # a last sentence that is for Python alone leaves a space behind
            return text.rstrip(" ")
        return text

    def with_hints(self, message: Message, finding: Finding | None = None) -> str:
        """Write an error or a warning, and explain its row numbers and any option that this command does not take."""
        hints = []
        labels = finding.values.get("first_rows", ()) if finding else ()
        if any(isinstance(part, RowLabels) for part in message.parts) or any(type(label) is int for label in labels):
            hints.append(_ROW_HINT)
        if flags := self._flags_of_fit_only(message):
            hints.append(f"Give {' and '.join(flags)} to bayes-sfa fit, or set the same in the model file.")
        text = self(message)
        return f"{text} ({' '.join(hints)})" if hints else text

    def write_code(self, code: Code) -> str:
        """One piece of code. What the command line has no way to say stays as Python writes it."""
        if isinstance(code, Either):
            return code.command_line
        if options := self._as_options(code):
            return " ".join(self._write_option(option) for option in options)
        return _in_other_words(code)

    def _as_options(self, code: Code) -> list[Option]:
        """The options that mean the same as a piece of code, or none unless the command line takes them all."""
        if isinstance(code, Option):
            options = [code]
        elif isinstance(code, Call):
            options = _options_of_call(code)
        else:
            options = []
        return options if all(self._takes(option) for option in options) else []

    def _action(self, option: Option) -> argparse.Action | None:
        return self._actions.get(option.name) or self._actions.get(_ALIASES.get(option.name, ""))

    def _takes(self, option: Option) -> bool:
        """Whether there is an option of this name, and it can be given this value."""
        action, value = self._action(option), option.value
        if action is None:
            return False
        if value is ...:
            return True
        if isinstance(action, argparse.BooleanOptionalAction):
            return isinstance(value, bool)
        if action.nargs == 0:
            return value is action.const
        if value is None or isinstance(value, bool | Mapping):
            return False
        return not action.choices or (isinstance(value, str) and value in action.choices)

    def _flag(self, option: Option) -> str:
        action = self._action(option)
        assert action is not None
        if isinstance(action, argparse.BooleanOptionalAction) and option.value is False:
            return action.option_strings[1]
        return action.option_strings[0]

    def _write_option(self, option: Option) -> str:
        flag, value = self._flag(option), option.value
        if value is ... or isinstance(value, bool):
            return flag
        values = value if isinstance(value, list | tuple) else [value]
        texts = [
            "tab" if item == "\t" and option.name == "delimiter" else str(item) for item in values if item is not ...
        ]
        words: list[shells.Word] = [flag, *texts]
        if any(_NEEDS_EQUALS.match(text) for text in texts):
            words = [(flag, text) for text in texts]
        typed = shells.command(words)
        return typed or f"{option.name} = {_toml(value)} in the model file"

    def _flags_of_fit_only(self, message: Message) -> list[str]:
        """The options that a message suggests and the running command does not take."""
        flags = set()
        for part in message.parts:
            options = [] if isinstance(part, str) else self._as_options(part)
            for option in options:
                if self._action(option) not in self._own_actions.values():
                    flags.add(self._flag(option))
        return sorted(flags)


def _actions_by_argument(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    """A parser's options, by the argument that each sets. Of --groups and --no-groups, it is the one with a value."""
    actions: dict[str, argparse.Action] = {}
    for action in parser._actions:
        if action.option_strings and (action.dest not in actions or action.nargs != 0):
            actions[action.dest] = action
    return actions


def _function_name(call: Call) -> str:
    return call.name.rpartition(".")[2]


def _options_of_call(call: Call) -> list[Option]:
    """A call as options, or none if no option stands for it or for its positional arguments."""
    name = _function_name(call)
    if name not in _OPTION_OF_CALL:
        return []
    values = {_OPTION_OF_CALL[name].name: _OPTION_OF_CALL[name].value}
    if len(call.arguments) == 1 and name in _OPTION_OF_ARGUMENT:
        values[_OPTION_OF_ARGUMENT[name]] = call.arguments[0]
    elif call.arguments:
        return []
    return [Option(argument, value) for argument, value in (values | dict(call.options)).items()]


def _in_other_words(code: Code) -> str:
    """Code that no option stands for, as the model file or the printed results have it, or else as Python."""
    if isinstance(code, Option) and code.name == "priors":
        if code.value is ...:
            return "the model file's priors"
        return f"priors = {_toml(code.value)} in the model file"
    if isinstance(code, Call):
        name = _function_name(code)
        if name == "Prior":
            return _toml(code)
        if name == "test" and code.arguments:
            return f"the test of {code.arguments[0]}"
        if name == "intervals" and code.arguments == ("wald",):
            return "the Wald intervals"
        if name == "breakdown":
            return "the breakdown point"
        if name == "rho_u_zero":
            return "P(rho_u = 0)"
    return str(code)


def _toml(value: Any) -> str:
    """A value as a model file writes it. A prior is a table with its family."""
    if isinstance(value, Call):
        family = {"family": value.arguments[0]} if value.arguments else {}
        return _toml(family | dict(value.options))
    if isinstance(value, Mapping):
        entries = (f"{_toml_key(str(key))} = {_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(entries) + "}"
    return "..." if value is ... else json.dumps(value, ensure_ascii=False, default=str)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)
