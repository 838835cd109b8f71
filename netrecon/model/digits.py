"""Numbers as people read them, with no more digits than their intervals support."""

import math
from decimal import Decimal

# A value whose interval is narrower than this many significant digits is given as exact.
MOST_DIGITS = 6
# A 95% interval is about four standard errors wide.
_ERRORS_IN_WIDTH = 4
# Numbers are written without an exponent between these powers of ten.
_LOWEST_PLAIN_PLACE = -6
_HIGHEST_PLAIN_PLACE = 6


def quantity(value: float, unit: str | None = None, digits: int = 3) -> str:
    """A number to so many significant digits, with its unit. Only a very large or small one has an exponent."""
    text = f"{value:.{digits}g}"
    rounded = float(text)
    if 10 ** (digits - 1) <= abs(rounded) < 1e7:
        text = f"{rounded:,.0f}"
    elif 10.0**_LOWEST_PLAIN_PLACE <= abs(rounded) < 1:
        text = f"{Decimal(text):f}"
    return with_unit(text, unit)


def with_unit(text: str, unit: str | None) -> str:
    """The text of a number, followed by its unit if that is known."""
    return f"{text} {unit}" if unit else text


def is_exact(low: float, high: float) -> bool:
    """Whether the ends of a finite interval differ by less than one in the last digit that is ever printed."""
    return high - low <= max(abs(low), abs(high)) * 10.0**-MOST_DIGITS


def rounded_alike(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and the ends of its finite interval, each rounded to the first digit of the standard error.

    The ends then differ by 4 to 40 in their last place. A number that is not 0 keeps one digit at least.
    """
    if is_exact(low, high):
        text = quantity(value, digits=MOST_DIGITS)
        return text, text, text
    place = math.floor(math.log10((high - low) / _ERRORS_IN_WIDTH))
    return _rounded(value, place), _rounded(low, place), _rounded(high, place)


def interval_in_words(value: float, low: float, high: float, unit: str | None = None) -> str:
    """A value with its finite interval, as in "56 W/K, from 53 to 58"."""
    value_text, low_text, high_text = rounded_alike(value, low, high)
    if is_exact(low, high):
        return with_unit(value_text, unit)
    return f"{with_unit(value_text, unit)}, from {low_text} to {high_text}"


def _rounded(value: float, place: int) -> str:
    """The number, with its last digit at the place of 10^place."""
    if value == 0:
        return "0"
    if abs(value) < 10.0**place:
        return quantity(value, digits=1)
    number = Decimal(round(Decimal(value).scaleb(-place))).scaleb(place)
    if place >= _LOWEST_PLAIN_PLACE and number.adjusted() <= _HIGHEST_PLAIN_PLACE:
        return f"{number:,f}"
    return f"{float(number):.{number.adjusted() - place}e}"
