"""The answer to a formula with lme4's random effects, such as (1 | village): the argument that stands for them."""

import re

from bayes_sfa.design.arguments import Values, with_groups
from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.messages import Message, Option

_INSIDE = r"(?:`[^`]*`|[^()|`]|\([^()|]*\))"
#: A bracket that is a whole term, and so no function's, with what varies and the groups on either side of a bar.
_RANDOM_TERM = re.compile(rf"(^|[~+])\s*\(({_INSIDE}+)\|\|?({_INSIDE}+)\)(?=\s*(?:[-+]|$))")
_AS_FACTOR = re.compile(r"\b(?:as\.factor|factor|C)\(([^()]*)\)")
_MAX_CHARACTERS = 2_000


def answer_to_random_terms(argument: str, text: str, given: Values) -> Message:
    """What to write in place of a formula's random effects. It is empty if there are none."""
    terms = _RANDOM_TERM.findall(text) if len(text) <= _MAX_CHARACTERS else []
    if not terms:
        return Message()
    groups = with_groups(given, *(_entry(entry) for _, _, entry in terms))
    rest = _RANDOM_TERM.sub(lambda match: "~" if match[1] == "~" else "", text)
    rest = re.sub(r"(^|~)\s*\+", r"\1", rest)
    rest = " ".join(re.sub(r"~\s*$", "~ 1", rest).split())

    if argument == "input_equations":  # which may be one of several, and gets no intercepts
        answer = Message("Random intercepts enter only the frontier and the probit. Leave them out here.")
    elif block_of_argument(argument).has_response:
        answer = Message(
            "Random intercepts have an argument of their own. Write ", Option(argument, rest), ", ", groups, "."
        )
    else:
        answer = Message(
            "Random intercepts enter only the frontier and the probit. Leave them out here, and give ", groups, "."
        )
    random = [term.strip() for _, varying, _ in terms for term in re.split("[-+]", varying)]
    slopes = [term for term in random if term not in ("", "0", "1")]
    if slopes:
        answer += Message(f" Random slopes are not offered; for a few groups, interact {slopes[0]} with a factor.")
    return answer


def _entry(groups: str) -> str:
    """The right side of a bar, as an entry of ``groups=``."""
    groups = re.sub(r"\s*([:/])\s*", r"\1", _AS_FACTOR.sub(r"\1", groups).strip())
    return groups.replace("`", "")
