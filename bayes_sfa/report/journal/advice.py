"""A finding as a manuscript needs it: what was found, without what to type next."""

import re

_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)+?(?:\.(?: |$)|$)""", re.DOTALL)
_CODE = re.compile(r"""\w=(?!=)|\w(?<!log)\(\)|\b(?:test|intervals)\(["']""")
_VERBS = "add|check|compare|fit|give|look|move|name|pass|put|remove|report|try|use"
_ADVICE = re.compile(
    rf"(?:(?:If|For|To|On) .*, |Or )?(?:(?:{_VERBS}) |\w+\([^()]*\) (?:gives|shows|tests|searches) )", re.IGNORECASE
)
_FOLLOWS_ON = re.compile(r"If not,|Otherwise |.*\binstead\b")


def without_advice(text: str) -> str:
    """Drop each sentence that both tells the analyst what to do and names an argument or a call.

    The first sentence always stays. So does any that states a fact, whatever it names, or that the next one leans on.

    >>> without_advice('The residuals are skewed. Try law="exponential". Compare a fit without those rows.')
    'The residuals are skewed. Compare a fit without those rows.'
    """
    sentences, kept, needed = _SENTENCE.findall(text), "", False
    for sentence in reversed(sentences[1:]):
        if needed or not (_CODE.search(sentence) and _ADVICE.match(sentence)):
            kept, needed = sentence + kept, bool(_FOLLOWS_ON.match(sentence))
    return "".join([*sentences[:1], kept]).rstrip()
