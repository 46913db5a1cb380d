"""What a column's name says about its role."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

from autotuner.identify.files.hints import TimeUnit

Role = Literal["time", "count", "op", "pv", "sp", "mode", "quality", "tag", "gain", "other"]
SURE, LIKELY, POSSIBLE = 3, 2, 1

# Matched against whole words, or anywhere in scripts that have no spaces. The first line that matches decides.
_WORDS: tuple[tuple[Role, int, str], ...] = (
    ("gain", SURE, "kp|ki|kd|kc|ti|td|tn|tv|pb|gain|reset"),
    ("quality", SURE, "quality|qual|status|qualität|qualitaet|质量"),
    ("mode", SURE, "mode|modus|auto|aut|automatic|manual|man|modo|режим|模式"),
    ("other", SURE, "error|err|deviation|alarm|limit|hi|lo|ofl|flag|ambient|unit|units|min max|op time"),
    (
        "sp",
        SURE,
        "sp|sv|wsp|spv|set ?point|set ?value|set ?pt|set|soll(wert)?|consigne|consigna|уставка|задание|设定|設定",
    ),
    ("op", SURE, "op|co|mv|lmn|cveu|out|control(ler)? ?(output|out|signal|action)|pid output|manipulated( variable)?"),
    ("op", SURE, "control variable|stell(wert|größe|groesse|grosse|grad)|выход|阀位|操作量"),
    ("pv", SURE, "pv|process ?(value|variable)|meas(ured|urement)?|ist(wert)?|regelgr(ö|oe)(ß|ss)e|mesure|测量|測定"),
    ("time", SURE, "time|timestamp|datetime|date|epoch|elapsed|utc|zeit(stempel)?|datum|uhrzeit|tempo|tiempo|temps"),
    ("time", SURE, "fecha|hora|heure|horodatage|tijd|czas|время|дата|时间|時間|時刻|日期|日時|시간"),
    ("sp", LIKELY, "ref|reference|referencia|referência|target|tsp|^(r|w)( [0-9])?$"),
    ("op", LIKELY, "u|pwm|duty|command|cmd"),
    ("pv", LIKELY, "y"),
    ("count", LIKELY, "^(index|idx|sample|samples|row|no|nr|n|k|i|id|count|unnamed|record)( no| number)?$"),
    (
        "tag",
        LIKELY,
        "^(tag|tag ?name|tag id|tag index|name|var ?name|variable|item|point|signal|channel|path|node ?id)$",
    ),
)
_QUANTITIES: dict[Role, str] = {
    "op": "valve|heater|heat|power|pump|damper|throttle|opening|q|ventil|heizung|válvula|valvula|vanne|клапан|阀",
    "pv": (
        "temp|temperature?|temperatura|t|flow|level|pressure|speed|rpm|angle|angulo|ângulo|ph|height|sensor|response|"
        "concentration|humidity|druck|durchfluss|füllstand|niveau|nivel|caudal|débit|температура|расход|уровень|"
        "давление|温度|流量|液位|压力|온도"
    ),
}
_UNITS: dict[TimeUnit, str] = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "us|μs|usec|micros|microseconds?",
    "ms": "ms|msec|msecs|millis|milliseconds?|мс",
    "s": "s|sec|secs|sek|seg|seconds?|sekunden|segundos|с|сек|秒",  # noqa: RUF001
    "min": "min|mins|minutes?|minuten|minutos|мин",
    "h": "h|hr|hrs|hours?|std|stunden|horas",
    "day": "d|days?|tage",
}
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")


class Meaning(NamedTuple):
    role: Role
    strength: int


def folded(text: str) -> str:
    """For comparing names as a person would."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(label: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", label[:200])
    return " ".join(re.findall(r"[^\W\d_]+|\d+", folded(spaced)))


def _has(pattern: str, text: str) -> bool:
    return re.search(rf"(?<![a-zа-яà-ÿ])(?:{pattern})(?![a-zа-яà-ÿ])", text, re.IGNORECASE) is not None  # noqa: RUF001


def meaning(labels: Sequence[str]) -> Meaning | None:
    """The surest that any of a column's labels gives. What stands in brackets counts only if the rest says nothing."""
    texts = [(_BRACKETS.sub(" ", label), SURE if not place else 0) for place, label in enumerate(labels)]
    found = [
        each
        for text, anything in (*texts, *((label, 0) for label in labels))
        if (each := _meaning(text)) and (anything or (each.role in ("op", "pv", "sp") and len(text.strip()) > 1))
    ]
    if found and found[0].strength > POSSIBLE:
        return found[0]
    return max(found, key=lambda each: each.strength, default=None)


def _meaning(label: str) -> Meaning | None:
    text = words(label)
    # TI101 and CO2 are instruments, not an integral time or an output.
    text = re.sub(r"\b(ti|td|tv|kc|pv|sv|mv|hi|sp) \d{3,}\b|\bco 2\b", "x", text)
    if re.fullmatch(rf"(t|ts)( ({'|'.join(_UNITS.values())}))?|ms|millis|sec|secs|seconds|minutes|hours", text):
        return Meaning("time", POSSIBLE if label.strip() == "T" else LIKELY)
    quantities = [role for role, pattern in _QUANTITIES.items() if _has(pattern, text)]
    for role, strength, pattern in _WORDS:
        if _has(pattern, text):
            if role == "op" and "pv" in quantities and re.search(r"\bout\b", text) and not re.search(r"[.:/]", label):
                break  # T_out is an outlet
            return Meaning(role, strength)
    return Meaning(quantities[0], POSSIBLE) if len(quantities) == 1 else None


def is_word(labels: Sequence[str], pattern: str) -> bool:
    return bool(labels) and _has(pattern, words(labels[0]))


def time_unit(labels: Sequence[str]) -> TimeUnit | None:
    return next((unit for label in labels for unit, pattern in _UNITS.items() if _has(pattern, words(label))), None)


def loop_of(labels: Sequence[str]) -> str:
    """What the columns of one loop have in common: FIC101 of FIC101.PV, or 2 of "Heater 2 (%)"."""
    name = _BRACKETS.sub("", labels[0]).strip() if labels else ""
    if found := re.fullmatch(r"[^\d]*(\d)", name):
        return found[1]
    tagged = re.match(r"(.*\d[A-Za-z]?)(?![A-Za-z\d])", name) or re.match(r"(.+)[._:/\\ -]", name)
    return tagged[1] if tagged else ""
