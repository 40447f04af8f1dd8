"""How surveys write that a question had no answer."""

import re

# A longer code repeats its first digit: 98, 998, 9998, and so on up to eight digits.
_WHOLE = [int(code.rjust(digits, code[0])) for code in ("99", "98", "97", "88", "77") for digits in range(2, 9)]
_DECIMAL = [float("9" * digits + ending) for digits in range(2, 6) for ending in (".9", ".99")]
_CODES: list[float] = [*_WHOLE, *_DECIMAL]

#: Numbers that surveys use for "no answer": 99, 98, 97, 88, 77 and 99.9, their longer forms, their negatives, and -9.
MISSING_CODES = frozenset([-9, *_CODES, *(-code for code in _CODES)])
#: The words that surveys use for it.
NO_ANSWER = re.compile(
    r"n[o'’]?t know|refus|missing|not (applic|stated|asked)|no (answer|response|sabe|responde|aplica)|unknown"
    r"|ne sait|não sabe|^(dk|n/?a|ns/nr)$",
    re.IGNORECASE,
)
