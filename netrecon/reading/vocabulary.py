"""What the names of columns commonly mean. A name is only ever a hint, which the values must bear out."""

import re
from enum import IntEnum
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


SECONDS_IN = {
    **dict.fromkeys(_set("ns nanosecond nanoseconds"), 1e-9),
    **dict.fromkeys(_set("us µs μs usec micros microsecond microseconds"), 1e-6),
    **dict.fromkeys(_set("ms msec msecs millis millisecond milliseconds"), 1e-3),
    **dict.fromkeys(_set("s sec secs second seconds"), 1.0),
    **dict.fromkeys(_set("min mins minute minutes"), 60.0),
    **dict.fromkeys(_set("h hr hrs hour hours"), 3600.0),
    **dict.fromkeys(_set("d day days"), 86400.0),
    **dict.fromkeys(_set("w week weeks"), 604800.0),
}
_CLOCKS = _set(
    "time times timestamp timestamps datetime date stamp epoch elapsed millis micros uptime unixtime unix "
    "zeit zeitstempel uhrzeit datum tiempo fecha hora heure tijd tid czas aika время 时间 時間 時刻 日時"
)
_POSSIBLE_CLOCKS = _set("t ts tt tout tspan tvec k step steps tick ticks clock temps tempo utc") | set(SECONDS_IN)
_COUNTERS = _set(
    "record rec recno recnum rn scan sweep entry index idx id no nr num number row line sample samples seq "
    "sequence count counter frame packet point item iteration iter obs n i k unnamed"
)
_IDENTIFIERS = _set("id no nr number serial")
_FLAGS = _set("qc qa qf qn flag flags alarm alarms status quality valid marker event checksum crc reset fault")
_TRIALS = _set(
    "trial experiment episode batch session replicate repetition realization realisation trajectory scenario"
)
_POSSIBLE_TRIALS = _set("run test rep exp traj sim simulation shot")
_SERIES = _set(
    "name sensor series entity field measurement variable channel node tag tagname metric id key device probe "
    "signal parameter location station topic item label point"
)
_ASIDES = _set("unit units comment comments note notes message") | _FLAGS | _TRIALS
_VALUES = _set("value values val state reading wert messwert valeur valor")
_UNITS = _set(
    "c f k degc degf deg celsius kelvin % %rh rh v mv kv volt volts a ma w mw kw wh kwh j pa hpa kpa mpa bar mbar psi "
    "m mm cm km in ft l ml g kg n hz khz rpm ohm ppm ppb db dbm lux lx rad vdc adc unit units "
    "ts rn smp avg max tot std mean sum"
) | set(SECONDS_IN)
_CALENDAR = {
    "year": _set("year yr yy yyyy jahr"),
    "month": _set("month mon mo monat"),
    "day": _set("day dd dy tag"),
    "doy": _set("doy jday"),
    "hour": _set("hour hr hh stunde"),
    "minute": _set("minute min mn"),
    "second": _set("second sec ss sekunde"),
    "millisecond": _set("millisecond ms msec millitm"),
}
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")


class ClockName(IntEnum):
    """How strongly a column's name suggests that it is the clock."""

    NO = 0
    POSSIBLE = 1  # "t" and "h" may as well be a temperature and a height
    LIKELY = 2  # "Elapsed time", but also "Response time"
    CERTAIN = 3


@lru_cache(maxsize=2**16)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in lower case, without what stands in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETED.sub(" ", name))
    return tuple(re.findall(r"[^\W_]+", spaced.lower()))


@lru_cache(maxsize=2**16)
def clock_name(name: str) -> ClockName:
    """How strongly this name suggests a clock."""
    parts = words(name)
    own = [word for word in parts if word not in SECONDS_IN]
    if own in (["time"], ["timestamp"], ["time", "stamp"], ["datetime"], ["date", "time"], ["x", "value"]):
        return ClockName.CERTAIN
    if (
        _CLOCKS.intersection(word.rstrip("0123456789") for word in parts)
        or parts == ("created", "at")
        or (own in (["t"], ["x"]) and clock_unit(name))
    ):
        return ClockName.LIKELY
    if len(parts) == 1 and parts[0] in _POSSIBLE_CLOCKS and (clock_unit(name) or not _BRACKETED.search(name)):
        return ClockName.POSSIBLE
    return ClockName.NO


def time_unit(text: str) -> float | None:
    """The seconds in the unit of time with this spelling. A single capital, such as W or H, is another unit."""
    text = text.strip()
    return SECONDS_IN.get(text.lower() if len(text) > 1 else text)


def clock_unit(name: str) -> float | None:
    """The seconds in one unit of a clock whose name gives the unit."""
    hints = [*(text.strip().lower() for text in _BRACKETED.findall(name)), *words(name)[-1:]]
    return next((SECONDS_IN[hint] for hint in hints if hint in SECONDS_IN), None)


def calendar_field(name: str) -> str | None:
    """The part of a date that a column of this name holds, such as "year" or "minute", or None."""
    if name in ("MM", "mm"):
        return "month" if name == "MM" else "minute"
    return next((field for field, names in _CALENDAR.items() if " ".join(words(name)) in names), None)


def is_run(name: str) -> bool:
    """Whether this is the name of the column that separates the runs."""
    return name.lower() == "run"


def is_counter(name: str) -> bool:
    """Whether a column of this name may count rows. A name with no words may."""
    return not words(name) or bool(_COUNTERS.intersection(words(name)))


def is_identifier(name: str) -> bool:
    """Whether the name ends in a word such as "id" or "serial"."""
    return bool(_IDENTIFIERS.intersection(words(name)[-1:]))


def is_flag(name: str) -> bool:
    """Whether the name suggests a status or quality flag."""
    return bool(_FLAGS.intersection(word.rstrip("0123456789") for word in words(name)))


def is_trial(name: str) -> bool:
    """Whether the name is one such as "trial" or "experiment id"."""
    first, *rest = words(name) or ("",)
    suffixes = {"id", "no", "nr", "num", "number", "index", "idx", "name"}
    return first in _TRIALS | _POSSIBLE_TRIALS and set(rest) <= suffixes


def is_series(name: str) -> bool:
    """Whether a column of this name says, in the long layout, whose value a row holds."""
    return bool(words(name)) and all(word in _SERIES or word.removesuffix("id") in _SERIES for word in words(name))


def is_aside(name: str) -> bool:
    """Whether a column of this name annotates a value, as a unit or a flag does, and does not name its series."""
    return bool(_ASIDES.intersection(words(name)))


def is_unit_column(name: str) -> bool:
    """Whether a column of this name gives, in the long layout, the unit of each value."""
    return words(name)[:1] in (("unit",), ("units",))


def is_value(name: str) -> bool:
    """Whether this is a name for the column of values in the long layout."""
    return len(words(name)) == 1 and words(name)[0] in _VALUES


def is_target(name: str) -> bool:
    """Whether the name suggests a setpoint."""
    return bool({"target", "setpoint"}.intersection(words(name)))


def is_unit(text: str) -> bool:
    """Whether this is a unit, or the name of an aggregation."""
    if _BRACKETED.fullmatch(text) or text.startswith(("°", "º", "℃", "℉")):
        return True
    return all(part.strip().rstrip("^23²³") in _UNITS for part in text.lower().split("/"))
