"""Turns pydantic's findings into sentences that name the key and suggest the fix."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from itertools import islice
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from autotuner.errors import InputError

Value = TypeVar("Value")
Location = tuple[int | str, ...]

MOST_SHOWN = 8
_EXPECTED = {
    "float_parsing": "a number, with a decimal point and no unit",
    "float_type": "a number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "model_type": "a table of keys and values",
    "model_attributes_type": "a table of keys and values",
    "dict_type": "a table of keys and values",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
}


def validate(kind: type[Value], data: Any, source: str, context: Any = None) -> Value:
    """`data` as a `kind`, or an InputError that lists the mistakes in `source`."""
    try:
        return TypeAdapter(kind).validate_python(data, context=context)
    except ValidationError as error:
        raise complaint(source, _sentences(error.errors(include_url=False), kind, data)) from None


def complaint(source: str, sentences: Iterable[str]) -> InputError:
    """One error for the first few of `sentences`."""
    shown = list(islice(sentences, MOST_SHOWN + 1))
    if len(shown) == 1:
        return InputError(f"{source}: {shown[0]}")
    shown[MOST_SHOWN:] = ["... and more."] if len(shown) > MOST_SHOWN else []
    return InputError("\n  ".join([f"{source} has several mistakes:", *shown]))


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest of `choices` or else lists them."""
    names = list(choices)
    if nearest := _nearest(word, names):
        return f" Did you mean {quoted(nearest)}?"
    listed = ", ".join(key_path(name) for name in names[:24]) + (", ..." if len(names) > 24 else "")
    return f" Choose from {listed}." if names else ""


def key_path(*location: int | str) -> str:
    """A place in a document as TOML spells it, such as loops."TIC 101".scan."""
    parts = (
        f"[{part}]" if isinstance(part, int) else "." + (part if re.fullmatch(r"[\w-]{1,60}", part) else quoted(part))
        for part in location
    )
    return "".join(parts).removeprefix(".")


def quoted(value: object) -> str:
    """A short spelling of a user's value, with no control characters."""
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else "a list"
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = text if len(text) <= 70 else text[:67] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _nearest(word: object, names: list[str]) -> str | None:
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(str(word)[:100].casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def _sentences(errors: list[ErrorDetails], kind: Any, data: Any) -> Iterator[str]:
    errors = errors[: 20 * MOST_SHOWN]
    # A misspelt key is one mistake, though pydantic finds it both unknown and missing.
    meant = {
        (*error["loc"][:-1], _nearest(error["loc"][-1], _keys(kind, error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    seen = set()
    for error in errors:
        location = _in_document(error, data)
        if location not in seen and not (error["type"] == "missing" and error["loc"] in meant):
            seen.add(location)
            problem = _problem(error, kind)
            yield f"{key_path(*location)}: {problem}" if location else problem


def _in_document(error: ErrorDetails, data: Any) -> Location:
    """The error's location, without the labels that pydantic inserts for the members of a union."""
    location = []
    for depth, part in enumerate(error["loc"], 1):
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, Mapping) and part in data):
            data = data[part]
            location.append(part)
        elif error["type"] == "missing" and depth == len(error["loc"]):
            location.append(part)
    return tuple(location)


def _problem(error: ErrorDetails, kind: Any) -> str:
    given, location, category = error["input"], error["loc"], error["type"]
    if category == "extra_forbidden":
        return "unknown key." + suggest(location[-1], _keys(kind, location[:-1]))
    if category == "missing":
        fields = [model.model_fields.get(str(location[-1])) for model in _models(kind, location[:-1])]
        meaning = next((field.description for field in fields if field and field.description), None)
        return f"missing. Add it: {meaning}." if meaning else "missing. Add it."
    if category == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"]) or [error["ctx"]["expected"]]
        return f"{quoted(given)} is not a choice." + suggest(given, choices)
    if category in ("value_error", "assertion_error"):
        return str(error["ctx"]["error"])
    if category in _EXPECTED:
        return f"should be {_EXPECTED[category]}, not {quoted(given)}."
    message = error["msg"].removeprefix("Input ").replace(" after validation", "")
    message = message[:1].lower() + message[1:]
    return f"{message}." if isinstance(given, Mapping | list | tuple) else f"{message}, not {quoted(given)}."


def _keys(kind: Any, location: Location) -> list[str]:
    fields = (item for model in _models(kind, location) for item in model.model_fields.items())
    return list(dict.fromkeys(field.alias or name for name, field in fields))


def _models(kind: Any, location: Location) -> Iterator[type[BaseModel]]:
    """The models that `kind` allows at `location`."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        if not location:
            yield kind
        elif field := kind.model_fields.get(str(location[0])):
            yield from _models(field.annotation, location[1:])
        else:
            yield from _models(kind, location[1:])  # the label of a union's member
        return
    is_container = get_origin(kind) in (dict, list, tuple)
    for member in get_args(kind):
        yield from _models(member, location[1:] if is_container else location)
