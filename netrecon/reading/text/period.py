"""The time between samples, where a file stores it among its settings."""

import re
from collections.abc import Sequence

from netrecon.reading.text.cells import number_in
from netrecon.reading.text.dialect import Record
from netrecon.reading.vocabulary import SECONDS_IN, words

_PERIODS = {"delta x", "dt", "delta t", "x increment", "xincrement", "sample interval", "sampling interval"}
_PERIODS |= {"sample period", "sampling period", "time step", "interval"}
_RATES = {"sample rate", "sampling rate", "sampling frequency", "sample frequency", "samplerate", "fs"}
_LONGEST_SETTING = 200  # characters; the pattern's time grows with their square


def stored_period(titles: Sequence[Record]) -> float | None:
    """The period in a line such as `Delta_X 0.01` or `Sample rate: 100 Hz`, unless such lines disagree."""
    periods = set()
    for record in titles:
        if setting := re.match(
            r'\W*+([^\d:=,;\t"]+)[\s:=,;"]+(\d[\d.,]*?(?:[eE][-+]?\d+)?)(?![\d.:]|,\d)', record.text[:_LONGEST_SETTING]
        ):
            unit = re.match(r'[\s,;"]*([^\W\d]*)', record.text[setting.end() :])
            # Between commas that separate cells, the number ends with its cell.
            digits = setting[2] if any(setting[2] in cell for cell in record.cells) else setting[2].partition(",")[0]
            found = number_in(digits, "," if "," in digits else ".")
            periods.add(period_from(setting[1], found[0], unit[1] if unit else "") if found else None)
    periods.discard(None)
    return periods.pop() if len(periods) == 1 else None


def period_from(key: str, value: float, unit: str = "") -> float | None:
    """The period that a stored setting gives, if it is one."""
    name = " ".join(words(key))
    unit = (unit or "".join(re.findall(r"[(\[]\s*(\w+)\s*[)\]]", key))).lower()
    if not 0 < value < float("inf"):
        return None
    if name in _RATES and unit in ("", "hz", "khz"):
        return 1 / (value * (1000 if unit == "khz" else 1))
    if name in _PERIODS and (not unit or unit in SECONDS_IN):
        return value * SECONDS_IN.get(unit, 1)
    return None
