"""An estimate and its error as text, with enough digits that neither is lost."""

import math

_MOST_DECIMALS, _LARGEST = 6, 1e7  # beyond these, a power of ten is easier to read


def decimals_for(estimate: float, error: float, digits: int) -> int:
    """The decimals of a row: `digits`, or fewer if it is large, or more if they would move its error by a tenth.

    >>> decimals_for(0.41, 0.05, 3), decimals_for(0.00041, 0.00005, 3), decimals_for(4100.0, 500.0, 3)
    (3, 6, 0)
    """
    sizes = [abs(value) for value in (error, estimate) if math.isfinite(value) and value]
    if not sizes:
        return digits
    largest = _exponent(max(sizes))
    usual = max(digits - largest, 0) if largest >= 2 else digits
    least = (5 if digits >= 3 else 1) * 10.0**-usual  # whoever asks for two decimals accepts a rougher error
    return usual if sizes[0] >= least else max(usual, min(1 - _exponent(sizes[0]), 5 - largest))


def rounded(value: float, decimals: int) -> str:
    """A number to so many decimals, or more if it would then read as zero. Only zero is written so.

    >>> [rounded(x, 3) for x in (0.41234, -0.00004, 0.0, 3.2e-9, float("inf"))]
    ['0.412', '-0.00004', '0', '3.2e-09', 'inf']
    """
    if not math.isfinite(value) or not value:
        return "n/a" if math.isnan(value) else str(value) if value else "0"
    power = _exponent(value)
    if float(f"{value:.{decimals}f}") == 0:
        decimals = -power
    if (decimals > _MOST_DECIMALS and power < -3) or abs(value) >= _LARGEST:
        return f"{value:.{min(max(power + decimals, 1), 3)}e}"
    return f"{value:.{decimals}f}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
