"""The library's messages, which name Python's arguments and calls, in the words of the command line."""

import argparse
import ast
import re
import shlex
from collections.abc import Iterable

#: Python's words that have no option, with what a command-line user can do or read instead.
_PHRASES = {
    " See model.dropped.": "",
    " (see .problems)": " (see its caveats)",
    'test("rho_u")': "the test of rho_u",
    "robustness()": "the robustness check",
    "rho_u_zero()": "P(rho_u = 0)",
    "print(model.priors)": "bayes-sfa check",
    "sfa.read_table": "bayes-sfa check",
    "Give Frontier a": "Give the model a",
    "Call data.reset_index() first.": "Give it a column of its own in the data file.",
    'priors="flat"': 'priors = "flat" in the model file',
    "priors= ": "the model file's priors ",
    "priors=": "priors = ",
    "a mapping such as {'beta': ": "a table such as {beta = ",
    "an sfa.Prior": "a table",
    "intervals()": "--intervals profile",
    "Say so with treated=": "Say so with the option --treated",
    "report(elasticities=...)": "--inputs land labor, or the like",
    'elasticities(["ln_land", "ln_labor"], logged=True)': "--inputs ln_land ln_labor --logged",
    "labels=False": "--no-labels",
}
#: Each call's option. Its arguments follow as options of their own.
_CALLS = {
    "sample": "--method nuts",
    "fit_mle": "--method mle",
    "fit_map": "--method map",
    "with_cov": "--method mle",
    "intervals": "--intervals",
}
_ALIASES = {"n_jobs": "jobs", "random_seed": "seed"}
# These quote the file's own keys.
_OF_MODEL_FILE = "Cannot use the model file"

_TEXT = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_VALUE = (
    rf"{_TEXT}|-?\d+(?:,\d{{3}})*(?:\.\d+)?(?:e[-+]?\d+)?|-?(?:nan|inf)\b|(?:True|False)\b|\[(?:{_TEXT}|[^\]'\"])*\]"
)
_INSIDE = rf"(?:{_TEXT}|[^()'\"])*"
_PYTHON = (
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|(?<![\w./\\-])(?:(?:sfa\.)?Prior\((?P<prior>{_TEXT}{_INSIDE})\)"
    rf"|(?:model\.|fit\.|\.)?(?P<call>{'|'.join(_CALLS)})(?:\((?P<given>{_INSIDE})\)|(?<=fit_mle|fit_map)\b)"
    rf"|(?P<name>[a-z_]+)=(?:(?P<value>{_VALUE})|(?![\w=])))"
)
#: What a message quotes, and a term with its arguments or its level, came from the user.
_QUOTED = rf"(?<!\w){_TEXT}(?!\w)|`[^`\n]*`|\b\w+\({_INSIDE}\)|(?<=[\w)])\[[^\]\n]*\]"


class Dialect:
    """Rewords a message for one command. It is never applied to a title, a note or a table's cells.

    >>> parser = argparse.ArgumentParser()
    >>> _ = parser.add_argument("--starts")
    >>> Dialect(parser, parser)("Column 'starts=2' is odd. Try fit_mle(starts=50).")
    "Column 'starts=2' is odd. Try --method mle --starts 50."
    """

    def __init__(self, command: argparse.ArgumentParser, fit: argparse.ArgumentParser) -> None:
        self._own = _options(command)
        self._options = _options(fit) | self._own
        self._kept: set[str] = set()
        self._pattern = re.compile(f"{_PYTHON}|{_QUOTED}")

    def protect(self, texts: Iterable[object]) -> None:
        """Leave these alone wherever they stand: the user's names and paths, which may look like Python."""
        for text in map(str, texts):
            self._kept |= {part for part in (text, *re.findall("`([^`]+)`", text)) if re.search(r"\w[=(]", part)}
        kept = "|".join(map(re.escape, sorted(self._kept, key=len, reverse=True)))
        self._pattern = re.compile(f"(?:{kept})|" * bool(kept) + f"{_PYTHON}|{_QUOTED}")

    def __call__(self, message: str) -> str:
        return message if message.startswith(_OF_MODEL_FILE) else self._pattern.sub(self._reworded, message)

    def with_hints(self, message: str) -> str:
        """Reword an error or a warning, and say what its row numbers and other commands' options mean."""
        reworded, hints = self(message), []
        if re.search(r"(row \(|rows \(first: )\d", message):
            hints.append("Rows count from 0, unless --index names them.")
        offered = set(re.findall(r"--[a-z-]+", reworded)) - set(re.findall(r"--[a-z-]+", message))
        if foreign := sorted(offered - {name for action in self._own.values() for name in action.option_strings}):
            hints.append(f"Give {' and '.join(foreign)} to bayes-sfa fit, or set the same in the model file.")
        return f"{reworded} ({' '.join(hints)})" if hints else reworded

    def _reworded(self, found: re.Match[str]) -> str:
        if found["phrase"]:
            return _PHRASES[found["phrase"]]
        if found["prior"]:
            keys = re.sub(r"(\w+)=", r"\1 = ", found["prior"]).replace("'", '"')
            return f"{{family = {keys}}}"
        if found["call"]:
            given = re.findall(rf"(?:(\w+)=)?({_VALUE})?", found["given"] or "")
            words = [self._option(name, value) if name else _words(value) for name, value in given if name or value]
            return found[0] if None in words else " ".join([_CALLS[found["call"]], *filter(None, words)])
        return (found["name"] and self._option(found["name"], found["value"])) or found[0]

    def _option(self, name: str, value: str | None) -> str | None:
        """The option for an argument, if there is one that takes this value."""
        action = self._options.get(name) or self._options.get(_ALIASES.get(name, ""))
        if isinstance(action, argparse.BooleanOptionalAction) and value in (None, "True", "False"):
            return action.option_strings[value == "False"]
        if action is None or action.nargs == 0 or value in ("True", "False"):
            return None
        words = _words(value) if value else ""
        if words and action.choices and words not in action.choices:
            return None
        joint = "=" if re.match(r"-[^\d.]", words) else " "  # else it would be taken for another option
        return f"{action.option_strings[0]}{joint}{words}".strip()


def _options(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {action.dest: action for action in parser._actions if action.option_strings}


def _words(value: str) -> str:
    """A Python value as a shell takes it."""
    try:
        parsed = ast.literal_eval(value) if value[0] in "'\"[" else value.replace(",", "")
    except (ValueError, SyntaxError):
        return value
    words = []
    for word in map(str, [each for each in parsed if each is not ...] if isinstance(parsed, list) else [parsed]):
        # Double quotes serve on Windows too. A lone mark would be lost in the sentence's punctuation.
        plain = re.fullmatch(r"[\w-]([\w./:-]*\w)?", word)
        words.append("tab" if word == "\t" else word if plain else _quoted(word))
    return " ".join(words)


def _quoted(word: str) -> str:
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
