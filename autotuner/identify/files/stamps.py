"""Dates and times of day, in any usual spelling."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files.numbers import plain
from autotuner.model.arrays import Floats

DAY = 86_400
_CLOCK = re.compile(
    r"(?<![\d+])(\d{1,2}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d{1,9}))?\s*(?:([ap])\.?\s?m\b\.?)?\s*"
    r"(z\b|(?:utc|gmt)?\s?[+-]\d\d?:?(?:\d\d)?(?![\d./-])|utc\b|gmt\b|[cemp][sd]t\b|[cew]es?t\b|bst\b|mes?z\b)?",
    re.IGNORECASE,
)
# 20240305T101500, 2024-03-05 10.15.00 and 2024-03-05_10-15-00
_RUN_ON = re.compile(r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)(?!\d)|^(\S{6,10})[T _](\d\d?)[.-](\d\d)[.-](\d\d)(?!\d)")
_PART = r"(?:\d{1,4}|[^\W\d_]{3,10}\.?)"
_DATE = re.compile(rf"(?:[^\W\d_]{{2,10}}\.?,? )?{_PART}([-/. 年])\s?{_PART}(?:\1|[,月] ?| )\s?\d{{1,4}}[.日]?")
_MONTHS = (
    "jan|jän|ene|gen", "feb|fev|fév", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_SUMMER = re.compile(r"[cemp]dt|[cew]est|bst|mesz", re.IGNORECASE)
_HALF_DAYS = (("上午", " AM"), ("下午", " PM"), ("오전", " AM"), ("오후", " PM"), ("午前", " AM"), ("午後", " PM"))


@dataclass(frozen=True, eq=False)
class Stamps:
    seconds: Floats
    """From the midnight `first_day`, or from any midnight if there is no date. NaN where a cell is no time."""
    first_day: date | None
    zoned: bool
    """The cells give their offset from UTC, which has been taken off."""
    fields: int
    """Of the time of day: 0, 2 or 3."""
    fraction: bool


def has_clock(cell: str) -> bool:
    return len(cell) < 64 and _split(cell)[1] is not None and is_stamp(cell)


def is_stamp(cell: str) -> bool:
    if len(cell) >= 64:
        return False
    day, clock = _split(cell)
    if not day:
        return clock is not None
    shaped = _DATE.fullmatch(day) is not None or (clock is not None and day.isdigit())
    return shaped and any(_day(day, order) for order in ("dmy", "mdy", "ymd"))


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    if not cell.isascii():
        cell = plain(cell)
        for word, suffix in _HALF_DAYS:
            cell = cell.replace(word, "") + suffix if word in cell else cell
    if ":" not in cell:
        cell = _RUN_ON.sub(lambda found: "{} {}:{}:{}".format(*filter(None, found.groups())), cell)
    clock = _CLOCK.search(cell)
    if clock is None:
        return cell.strip(), None
    return f"{cell[: clock.start()].rstrip('T_ ,-')} {cell[clock.end() :]}".strip(" '[]#"), clock


def _day(text: str, order: str) -> int | None:
    """The date's ordinal, if it can be read in this order. A year of four digits or a month's name overrules it."""
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        words = reversed(re.findall(r"[^\W\d_]+", text.lower()))
        month = next((n for word in words for n, names in enumerate(_MONTHS, 1) if re.match(names, word)), 0)
        numbers.insert(1, str(month))
        order = "dmy"
    if len(numbers) != 3 or max(map(len, numbers)) > 4:
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers[2]) == 4 and order == "ymd":
        return None
    parts = dict(zip(order, map(int, numbers), strict=True))
    try:
        return date(parts["y"] + (2000 if parts["y"] < 100 else 0), parts["m"], parts["d"]).toordinal()
    except ValueError:
        return None


def _offset(zone: str) -> int:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if found is None:
        return 3600 if _SUMMER.fullmatch(zone) else 0
    return (3600 * int(found[2]) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)


def read_stamps(cells: list[str], order: str | None) -> Stamps:
    days: dict[str, int] = {}
    zones: dict[str, int] = {}
    which, seconds = np.zeros(len(cells), np.int64), np.full(len(cells), np.nan)
    fields, fraction = 0, False
    for row, cell in enumerate(cells):
        if not 0 < len(cell) < 64:
            continue
        day, clock = _split(cell)
        which[row] = days.setdefault(day, len(days))
        if clock is None:
            seconds[row] = 0.0 if day else np.nan  # spreadsheets leave out the time at midnight
            continue
        hour, minute, second, part, half, zone = clock.groups()
        hours = int(hour) % 12 + (12 if half in "pP" else 0) if half else int(hour)
        total = 3600 * hours + 60 * int(minute) + int(second or 0)
        if zone:
            total -= zones[zone] if zone in zones else zones.setdefault(zone, _offset(zone))
        seconds[row] = total + int(part) / 10 ** len(part) * (1 if second else 60) if part else total
        fields, fraction = 3 if second else fields or 2, fraction or bool(part)
    dated = {text: index for text, index in days.items() if text and is_stamp(f"{text} 0:00")}
    ordinals = np.full(len(days) + 1, np.nan)
    if not dated:
        ordinals[days.get("", -1)] = 0.0
        return Stamps(seconds + ordinals[which], None, bool(zones), fields, fraction)
    ordinals[list(dated.values())] = read = _ordinals(list(dated), order)
    first = min(read)
    return Stamps(seconds + DAY * (ordinals[which] - first), date.fromordinal(first), bool(zones), fields, fraction)


def _ordinals(texts: list[str], stated: str | None) -> list[int]:
    """Of all orders of day, month and year, the one that reads every date and leaves no day out."""
    readings = {
        order: [_day(text, order) for text in texts] for order in ([stated] if stated else ("dmy", "mdy", "ymd"))
    }
    whole = [[day for day in days if day] for days in readings.values() if all(days)]
    if not whole:
        wrong = texts[next(iter(readings.values())).index(None)]
        cause = f"is not a date in the order {stated}" if stated else "is not in the same order as the other dates"
        raise InputError(f"{wrong!r} {cause}. Check --dates, or write all dates as 2024-03-31.")
    unbroken = [days for days in whole if max(days) - min(days) == len(set(days)) - 1]
    chosen = unbroken or whole
    if len({tuple(day - days[0] for day in days) for days in chosen}) > 1:
        raise InputError(
            f"the dates {texts[0]!r} and {texts[-1]!r} can be read day first or month first. "
            "Say which with --dates dmy, --dates mdy or --dates ymd."
        )
    # Where the elapsed time is the same either way, a Sunday is preferred: that is when clocks change.
    return max(chosen, key=lambda days: any(day % 7 == 0 for day in days))
