"""An estimate and its error as text, with enough digits that neither is lost."""

import math

# Beyond these, a power of ten is easier to read.
_MOST_DECIMALS = 6
_LARGEST = 1e7


def decimals_for(estimate: float, error: float, digits: int) -> int:
    """The decimals of a row: `digits`, or fewer if it is large, or more if rounding would move its error by a tenth.

    >>> decimals_for(0.41, 0.05, 3), decimals_for(0.00041, 0.00005, 3), decimals_for(4100.0, 500.0, 3)
    (3, 6, 0)
    """
    sizes = [abs(value) for value in (error, estimate) if math.isfinite(value) and value != 0]
    if not sizes:
        return digits
    to_preserve = sizes[0]  # the error, or the estimate if it has none
    magnitude = _exponent(max(sizes))
    usual = max(digits - magnitude, 0) if magnitude >= 2 else digits
    # The error must be this many units of the last place. Whoever asks for two decimals accepts a rougher one.
    least_units = 5 if digits >= 3 else 1
    if to_preserve >= least_units * 10.0**-usual:
        return usual
    for_two_digits_of_error = 1 - _exponent(to_preserve)
    for_six_digits_in_all = 5 - magnitude
    return max(usual, min(for_two_digits_of_error, for_six_digits_in_all))


def rounded(value: float, decimals: int) -> str:
    """A number to so many decimals, or more if it would then read as zero. Only zero is written as 0.

    >>> [rounded(x, 3) for x in (0.41234, -0.00004, 0.0, 3.2e-9, float("inf"))]
    ['0.412', '-0.00004', '0', '3.2e-09', 'inf']
    """
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return str(value)
    if value == 0:
        return "0"
    exponent = _exponent(value)
    if float(f"{value:.{decimals}f}") == 0:
        decimals = -exponent
    if (decimals > _MOST_DECIMALS and exponent < -3) or abs(value) >= _LARGEST:
        decimals_of_mantissa = min(max(exponent + decimals, 1), 3)
        return f"{value:.{decimals_of_mantissa}e}"
    return f"{value:.{decimals}f}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
