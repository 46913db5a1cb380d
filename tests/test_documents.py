import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field

from autotuner.documents import read_document
from autotuner.errors import InputError
from autotuner.mistakes import suggest, validate

TOML = 'name = "Tür °C"\n\n[plant]\nden = [10, 1.5]\n'
DATA = {"name": "Tür °C", "plant": {"den": [10, 1.5]}}


def read(tmp_path, content, name="case.toml", **limits):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_document(path, **limits)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_reads_what_any_editor_saves(tmp_path, encoding, newline):
    assert read(tmp_path, TOML.replace("\n", newline).encode(encoding)) == DATA
    assert read(tmp_path, json.dumps(DATA, indent=1).replace("\n", newline).encode(encoding), "case.JSON") == DATA


@pytest.mark.parametrize(
    ("text", "data"), [(TOML, DATA), (json.dumps(DATA), DATA), ('[{"a": 1}]', [{"a": 1}]), ("[[a]]", {"a": [{}]})]
)
def test_tells_the_format_without_a_suffix(tmp_path, text, data):
    assert read(tmp_path, text, "case.txt") == data


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("scan = 0,5", "decimals with a point"),
        ("scan = .5", "zero before the point"),
        ("scan = 500 ms", "without a unit"),
        ("connection = plc", "text in quotes"),
        ("connection = “plc”", "straight quotes"),
        ("exact = True", "lower case"),
        ('state_dir = "C:\\plant\\x"', "forward slashes"),
        ("[loops.TIC 101]", "name in quotes"),
        ("a = 2", "once"),
        ("scan\u00a0= 1", "no-break"),
    ],
)
def test_a_syntax_error_gives_the_line_and_the_remedy(tmp_path, line, remedy):
    with pytest.raises(InputError, match=f"case.toml, line 3: .*{remedy}"):
        read(tmp_path, f"a = 1\n\n{line}\nb = 2\n")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", " \n", "is empty"),
        ("a.toml", "a = 1\n# 20 °C\n".encode("cp1252"), "line 2: this is not UTF-8"),
        ("a.json", '{"a": 1,\n"b": 2,}', "line 2: .*no comma after the last"),
        ("a.json", '{"a": 1, "a": 2}', "'a' stands twice"),
        ("a.json", "[" * 100_000, "nested more than 32"),
        ("a.json", "[" * 40 + "]" * 40, "nested more than 32"),
        ("a.toml", "a = " + "[" * 100_000, "nested more than 32"),
        ("a.toml", "a." * 200_000 + "a = 1", "nested more than 32"),
        ("a.json", "1" * 10_000, "thousands of digits"),
        ("a.toml", "#" * (2**20 + 1), "larger than 1 MB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refuses_what_it_cannot_trust(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, name, max_bytes=2**20)


def test_names_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_document(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_document(tmp_path)


@given(st.binary(max_size=60) | st.text('[]{}=,."\\\n a1:#', max_size=60).map(str.encode), st.sampled_from("tjx"))
def test_any_bytes_give_data_or_a_sentence(tmp_path_factory, content, kind):
    name = {"t": "a.toml", "j": "a.json", "x": "a"}[kind]
    try:
        json.dumps(read(tmp_path_factory.getbasetemp(), content, name))
    except InputError as error:
        assert name in str(error)


class Lag(BaseModel):
    model_config = ConfigDict(extra="forbid")
    seconds: float = Field(gt=0)


class Case(BaseModel):
    model_config = ConfigDict(extra="forbid")
    lags: dict[str, list[Lag]] | None = None
    either: float | Lag = 1.0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"lags": {"a b": [{"second": 1}]}}, 'lags."a b"[0].second: unknown key. Did you mean "seconds"?'),
        ({"lags": {"a": [{}]}}, "lags.a[0].seconds: missing. Add it."),
        ({"lags": {"a": [{"seconds": -1}]}}, "lags.a[0].seconds: should be greater than 0, not -1."),
        ({"either": "soon"}, 'either: should be a number, with a decimal point and no unit, not "soon".'),
        ({"zzz": 1}, "zzz: unknown key. Choose from lags, either."),
        ([], "should be a table of keys and values, not a list."),
    ],
)
def test_a_mistake_names_its_key(data, message):
    with pytest.raises(InputError) as caught:
        validate(Case, data, "case.json")
    assert str(caught.value) == f"case.json: {message}"


def test_a_flood_of_mistakes_is_cut_short():
    with pytest.raises(InputError, match="and more") as caught:
        validate(Case, {f"key{number}": 1 for number in range(5000)}, "case.json")
    assert len(str(caught.value).splitlines()) == 10


def test_suggestions_carry_no_terminal_codes():
    assert suggest("tic101", ["TIC101\x1b[2J\x9b"]) == ' Did you mean "TIC101\\u001b[2J\\x9b"?'
