"""Reads the TOML and JSON files that people write, and makes our own figures fit for JSON."""

import codecs
import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from autotuner.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# tomllib needs time that grows with the square of a dotted key's length, so those are refused before it starts.
_DEEP_KEY = re.compile(rf"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{4 * MAX_DEPTH}}}""")
_JSON_START = re.compile(r"""\s*(\{|\[\s*[{\[\]]\s*["{\[\d-]|\[\s*\]\s*$)""")
_REMEDIES = (
    ("[“”„‘’]", 'Use straight quotes (").'),  # noqa: RUF001
    ("[\u00a0\u200b\u202f\ufeff]", "The line holds a no-break or invisible space; type it again."),
    ("[−–]", "Use a plain hyphen for the minus sign."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"[=:,\[]\s*-?\.\d", "Put a zero before the point, as in 0.5."),
    (r"[=:]\s*[\d.]+\s*(ms|s|sec|min|h|%)(\W|$)", "Write the number without a unit. Times are in seconds."),
    (r"[=:]\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'"[^"]*\\[^"\\]', "Write paths with forward slashes, or double each backslash."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z][^\"'=]*$", 'Put text in quotes, as in connection = "plc".'),
    (r"^\s*\[[\w.-]*[^\w.\s\]\"'-]|^\s*\[[\w.-]+ +\w", 'Put such a name in quotes, as in [loops."TIC 101/a"].'),
    (r"=\s*\{[^}]*$", "Close the braces on the same line, or use a [table] of its own."),
)


def read_document(path: Path, max_bytes: int = MAX_BYTES) -> Any:
    """The plain data in a TOML or JSON file. The suffix tells which; without one, the first characters do."""
    text = _decode(_read(path, max_bytes), path)
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it is the right file and that it was saved.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and _JSON_START.match(text) is not None)
    try:
        data = _parse_json(text, path) if is_json else _parse_toml(text, path)
    except RecursionError:
        raise _too_deep(path) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits. Shorten it.") from None
    _check_depth(data, path)
    return data


def _read(path: Path, max_bytes: int) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a TOML or JSON file.")
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder that you are in.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name and its permissions.") from None
    if len(content) > max_bytes:
        raise InputError(f"{path} is larger than {max_bytes / 2**20:g} MB. Check that it is the right file.")
    return content


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _parse_json(text: str, path: Path) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{path}: the key {key[:60]!r} stands twice in one object. Remove one.")
            found[key] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        remedy = "JSON wants double quotes, no comments, and no comma after the last item."
        raise _syntax_error(path, text, error.lineno, error.msg, remedy) from None


def _parse_toml(text: str, path: Path) -> Any:
    if _DEEP_KEY.search(text):
        raise _too_deep(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        number = re.match(r"line (\d+)", place)
        line = int(number[1]) if number else text.rstrip().count("\n") + 1
        repeated = re.search("twice|overwrite|Duplicate", problem)
        remedy = "Give each key and table once." if repeated else "Check its quotes, commas and brackets."
        raise _syntax_error(path, text, line, problem[:200], remedy) from None


def _syntax_error(path: Path, text: str, number: int, problem: str, remedy: str) -> InputError:
    line = text.split("\n", number)[number - 1][:400]
    remedy = next((advice for pattern, advice in _REMEDIES if re.search(pattern, line)), remedy)
    # The line is not echoed: it could hold a secret, and the message may reach a log.
    return InputError(f"{path}, line {number}: {problem[:1].lower()}{problem[1:]}. {remedy}")


def _check_depth(data: Any, path: Path) -> None:
    level = [data]
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
    if level:
        raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested more than {MAX_DEPTH} levels deep. Check that it is the right file.")


def finite(value: Any) -> Any:
    """As JSON can hold it: infinity and NaN become None."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
