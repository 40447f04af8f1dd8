"""A finding as a manuscript needs it: what was found, without what to type next."""

import re

_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)+?(?:\.(?: |$)|$)""", re.DOTALL)
_CODE = re.compile(r"""\w=(?!=)|\w\(\)|\b(?:test|intervals)\(["']""")
_VERBS = "add|check|compare|fit|give|look|move|name|pass|put|remove|report|try|use"
_ADVICE = re.compile(
    rf"(?:(?:If|For|To|On) .*, |Or )?(?:(?:{_VERBS}) |\w+\([^()]*\) (?:shows|tests|searches) )", re.IGNORECASE
)


def without_advice(text: str) -> str:
    """Drop each sentence that both tells the analyst what to do and names an argument or a call.

    The first sentence always stays, and so does any that states a fact, whatever it names.

    >>> without_advice('The residuals are skewed. Try law="exponential". Compare a fit without those rows.')
    'The residuals are skewed. Compare a fit without those rows.'
    """
    sentences = _SENTENCE.findall(text)
    kept = (each for each in sentences[1:] if not (_CODE.search(each) and _ADVICE.match(each)))
    return "".join([*sentences[:1], *kept]).rstrip()
