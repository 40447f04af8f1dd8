"""How surveys write that a question had no answer."""

import re

#: Numbers that surveys use for "no answer": 99, 98, 97, 88, 77 and 99.9, their longer forms, their negatives, and -9.
_CODES: list[float] = [int(lead * size + last) for size in range(1, 8) for lead, last in ("99", "98", "97", "88", "77")]
_CODES += [float("9" * size + end) for size in range(2, 6) for end in (".9", ".99")]
MISSING_CODES = frozenset([-9, *_CODES, *(-code for code in _CODES)])
#: And their words for it.
NO_ANSWER = re.compile(
    r"n[o'’]?t know|refus|missing|not (applic|stated|asked)|no (answer|response|sabe|responde|aplica)|unknown"
    r"|ne sait|não sabe|^(dk|n/?a|ns/nr)$",
    re.IGNORECASE,
)
