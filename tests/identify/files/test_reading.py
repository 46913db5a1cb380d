import io
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.reading import content_of, preview
from tests.identify.records import noise, read, respond, stamps, steps, table

COUNT = 200
TIME = np.arange(COUNT) * 2.0
OP = steps(COUNT, (20, 45.5), (110, 38.25))
PV = np.round(1200 + respond(OP) + noise(COUNT), 2)
CLEAN = table("time,op,pv", TIME, OP, PV)
ROWS = CLEAN.splitlines()[1:]
START = datetime(2024, 3, 5, 23, 58)


def assert_clean(recording, rows=slice(None), time=TIME):
    assert recording.time == pytest.approx(time[rows], abs=1e-6)
    assert recording.op[0].tolist() == OP[rows].tolist()
    assert recording.pv[0].tolist() == PV[rows].tolist()


def european(values):
    return [f"{value:,.2f}".translate(str.maketrans(",.", ".,")) for value in values]


def long_table(order, when=None):
    when = when or stamps(TIME)
    rows = [(tag, when[k], values[k]) for tag, values in (("TIC1.PV", PV), ("TIC1.OP", OP)) for k in range(COUNT)]
    return table("Tag,Timestamp,Value", *zip(*order(rows), strict=True))


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


SHEET = [["Time", "OP", "PV"], *([START + timedelta(seconds=t), a, b] for t, a, b in zip(TIME, OP, PV, strict=True))]
SAME = {
    "tabs, CRLF, no header, no last newline": table("", TIME, OP, PV, mark="\t", end="\r\n").rstrip(),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "exponents between spaces and tabs": "".join(
        f"  {t:.7e}\t  {a:.7e}\t  {b:.7e}\t\n" for t, a, b in zip(TIME, OP, PV, strict=True)
    ),
    "aligned, names with spaces": table("Date Time    Valve (%)    Water temp (C)", stamps(TIME), OP, PV, mark="    "),
    "aligned, decimal commas": table("# t  u  y", TIME, OP, PV, mark="  ").replace(".", ","),
    "units in the names": table("Time (sec), Heater 1 (%), Temperature 1 (degC)", TIME, OP, PV),
    "semicolons and thousands points": table("Zeit;Stellwert;Istwert", TIME, european(OP), european(PV), mark=";"),
    "quoted thousands commas": table("time,op,pv", TIME, OP, [f'"{value:,.2f}"' for value in PV]),
    "title, units and empty rows": "Plant 4 export\nInterval,2\n\ntime,op,pv\ns,%,degC\n"
    + "\n\n".join(ROWS)
    + "\n,,\n",
    "a totals row and a repeated header": "\n".join(["time,op,pv", *ROWS[:50], "time,op,pv", *ROWS[50:], "Total,8,9"]),
    "five header lines": "DATA\tFIC20 Data\tyyyy-MM-dd\n4\t10\t2024-08-24 21:55:00\t200\n"
    "tagname\tFIC20.MV\tFIC20.PV\tbOpOFL\n"
    "desc\t回流_OP\t回流_PV\tbOpOFL\na=1.8\tb=0\tc=10\n" + table("", stamps(TIME), OP, PV, 0 * PV, mark="\t"),
    "newest first": "\n".join(["time,op,pv", *ROWS[::-1]]),
    "two exports in the wrong order": "\n".join(["time,op,pv", *ROWS[90:], *ROWS[:100]]),
    "every row twice": "\n".join(["time,op,pv", *(row for row in ROWS for _ in range(2))]),
    "columns reversed": table("PV,CO,Time", PV, OP, TIME),
    "a row number first": table(",time,op,pv", np.arange(COUNT), TIME, OP, PV),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": table("Zeit;Stellgröße;Temperatur °C", TIME, OP, PV, mark=";").encode("cp1252"),
    "cp1251": table("Время;Температура;Клапан", TIME, PV, OP, mark=";").encode("cp1251"),
    "gbk": table("时间,测量值,阀位", TIME, PV, OP).encode("gbk"),
    "milliseconds by name": table("tempo_ms,angulo_deg,u_pct", 1000 * TIME + 12, PV, OP),
    "minutes by the unit row": table("time,op,pv\nmin,%,bar", TIME / 60, OP, PV),
    "shifted by 0.002 s": table("time,op,pv", TIME + 0.002, OP, PV),
    "shifted by 1e9 s": table("time,op,pv", TIME + 1e9 + 0.002, OP, PV),
    "epoch milliseconds": table("timestamp,op,pv", 1000 * TIME + 1.7e12, OP, PV),
    "spreadsheet serial days": table("Date,op,pv", np.round(45356.5 + TIME / 86400, 8), OP, PV),
    "date and time apart": table("Date,Time,op,pv", stamps(TIME, "%d/%m/%Y"), stamps(TIME, "%H:%M:%S"), OP, PV),
    "long, by time": long_table(lambda rows: sorted(rows, key=lambda row: row[1])),
    "long, by tag, newest first": long_table(lambda rows: rows[::-1]),
    "a time for each tag": table(
        "F1.PV Time;F1.PV ValueY;F1.OP Time;F1.OP ValueY", stamps(TIME), PV, stamps(TIME), OP, mark=";"
    ),
    "OP only where it changes": table(
        "time,op,pv", TIME, [v if v != OP[k - 1] or not k else "" for k, v in enumerate(OP)], PV
    ),
    "Rockwell's CV": table("time,PID.CV,PID.PV", TIME, OP, PV),
    "MV and CV": table("time,CV,MV", TIME, PV, OP),
    "a plant's input and output": table("time,output,input", TIME, PV, OP),
    "a controller's input and output": table("time,Setpoint,Input,Output", TIME, 0 * PV + 1200, PV, OP),
    "watts, and a T that is no time": table("time,T,Heater_W,extra", TIME, PV, OP, PV[::-1]),
    "DeltaV's paths": table("time,TIC1/PID1/OUT.CV,TIC1/PID1/PV.CV", TIME, OP, PV),
    "a spare heater": table("Time,T1,T2,Q1,Q2", TIME, PV, PV[::-1], OP, 0 * OP),
    "no header, output first": table("", TIME, PV, OP),
    "xlsx": workbook(Notes=[["Made on Monday"]], Data=[["Trend"], [], *SHEET]),
}


@pytest.mark.parametrize("quirk", SAME)
def test_a_quirk_changes_nothing(quirk):
    assert_clean(read(SAME[quirk]))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%b %d, %Y %I:%M:%S %p", "%a %d %B %Y %H:%M:%S", "%Y%m%dT%H%M%S",
        "%Y/%m/%d %H:%M:%S:000", "%H:%M:%S %d/%m/%Y", "%Y年%m月%d日 %H:%M:%S", "%H:%M:%S", "%M:%S.0", "%Y%m%d%H%M%S",
    ],
)  # fmt: skip
def test_dates_in_any_spelling_run_across_midnight(pattern):
    assert_clean(read(table("time;op;pv", stamps(TIME, pattern), OP, PV, mark=";")))


@pytest.mark.parametrize("utc", [datetime(2024, 3, 31, tzinfo=UTC), datetime(2024, 10, 26, 23, 30, tzinfo=UTC)])
@pytest.mark.parametrize("pattern", ["%d.%m.%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"])
def test_daylight_saving_is_undone(utc, pattern):
    when = [(utc + timedelta(seconds=30 * t)).astimezone(ZoneInfo("Europe/Berlin")).strftime(pattern) for t in TIME]
    assert_clean(read(table("time,op,pv", when, OP, PV)), time=30 * TIME)
    assert_clean(read(table("time,op,pv", when[::-1], OP[::-1], PV[::-1])), time=30 * TIME)
    assert_clean(read(long_table(list, when)), time=30 * TIME)


def test_an_hour_lost_on_a_weekday_stays_a_gap():
    time = TIME + 3600 * (TIME >= 120)
    when = stamps(time, start=datetime(2024, 3, 5, 1, 58))
    assert_clean(read(table("time,op,pv", when, OP, PV)), time=time)


def test_stamps_coarser_than_the_rows_are_spread():
    recording = read(table("time,op,pv", stamps(TIME + 20, "%Y-%m-%d %H:%M"), OP, PV))
    assert_clean(recording)
    assert "spread evenly" in recording.notes[0]


@pytest.mark.parametrize("cell", ["", "Bad", "I/O Timeout", "#N/A", "NaN", "inf", "3.4e38", "-9999", "approx 5"])
def test_a_bad_cell_is_left_out_and_reported(cell):
    recording = read(table("time,op,pv", TIME, OP, [cell if k in (0, 70) else v for k, v in enumerate(PV)]))
    assert np.flatnonzero(np.isnan(recording.pv[0])).tolist() == [0, 70]
    assert "2 bad values of 'pv'" in recording.notes[0]


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), ("192", "24")])
def test_a_quality_column_is_heeded(good, bad):
    recording = read(table("time,op,pv,Quality", TIME, OP, PV, [bad if k == 70 else good for k in range(COUNT)]))
    assert np.flatnonzero(np.isnan(recording.pv[0])).tolist() == [70]


def test_a_missing_cell_between_spaces_shifts_nothing():
    recording = read(table("time op pv", TIME, OP, PV, mark=" ").replace("\n140 45.5", "\n140"))
    assert np.isnan(recording.op[0, 70]) and np.isnan(recording.pv[0, 70])


def test_rows_stored_on_change_are_filled_in():
    pv = np.round(respond(OP) * 2) / 2
    kept = (np.diff(pv, prepend=9) != 0) | (np.diff(OP, prepend=0) != 0) | (TIME[-1] == TIME)
    recording = read(table("time,op,pv", TIME[kept], OP[kept], pv[kept]))
    assert (recording.time.tolist(), recording.pv[0].tolist()) == (TIME.tolist(), pv.tolist())


def test_rows_lost_at_random_are_not_filled_in():
    kept = (noise(COUNT, 1.0, seed=3) < 0.5) | (TIME == 0)
    assert_clean(read(table("time,op,pv", TIME[kept], OP[kept], PV[kept])), kept)


def test_a_tag_keeps_the_time_of_its_own_move():
    rows = [("PV", t, v) for t, v in zip(TIME, PV, strict=True)] + [("OP", 0, 40), ("OP", 38.5, 45.5)]
    recording = read(table("tag,time,value", *zip(*rows, strict=True)))
    assert (recording.op[0, 19:21].tolist(), recording.op_time[0, 20]) == ([40, 45.5], 38.5)


@pytest.mark.parametrize(
    ("name", "auto", "manual", "hints"),
    [
        ("Mode", "AUTO", "MAN", {}),
        ("Manual", "0", "1", {}),
        ("Auto", "TRUE", "FALSE", {}),
        ("Mode", "3", "4", {"auto_value": "3"}),
    ],
)
def test_the_mode(name, auto, manual, hints):
    recording = read(table(f"time,op,pv,{name}", TIME, OP, PV, [auto if t < 100 else manual for t in TIME]), **hints)
    assert recording.automatic.tolist() == (TIME < 100).tolist()


def test_one_loop_of_several_is_completed_from_its_pv():
    content = table("time,A101.PV,A101.SP,A101.OP,B102.PV,B102.OP", TIME, PV[::-1], PV * 0, OP[::-1], PV, OP)
    assert read(content, pv="b102.pv").columns == {
        "time": ["time"],
        "op": ["B102.OP"],
        "pv": ["B102.PV"],
        "sp": [],
        "mode": [],
    }
    assert "Choose one with --pv" in preview(content.encode(), "a.csv", Hints()).problem


GAP = TIME + 5 * 86400 * (TIME > 200)
AMBIGUOUS = {
    "--dates": (
        table("time,op,pv", stamps(GAP, "%d/%m/%Y %H:%M:%S", datetime(2024, 1, 2)), OP, PV),
        {"dates": "dmy"},
        GAP,
    ),
    "--time-unit ms": (table("time,op,pv", 250 * TIME, OP, PV), {"time_unit": "ms"}, TIME / 4),
    "--time-unit min": (
        table("time,op,pv", stamps(TIME, "%M:%S", datetime(2024, 1, 1)), OP, PV),
        {"time_unit": "s"},
        TIME,
    ),
    "--scan": (table("", OP, PV), {"scan": 2}, TIME),
    "--op and --pv": (table("time,a,b,c", TIME, OP, PV, PV[::-1]), {"op": "a", "pv": 3}, TIME),
    "--sheet": (workbook(A=[row[::-1] for row in SHEET[:99]], B=SHEET), {"sheet": "b"}, TIME),
    "--interval": (table("time,op,pv", TIME % 200 + 0.3 * (TIME >= 200), OP, PV), {"interval": 2}, TIME),
}


@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_an_ambiguous_file_names_the_flag_that_settles_it(flag):
    content, hints, time = AMBIGUOUS[flag]
    with pytest.raises(InputError, match=flag):
        read(content)
    assert_clean(read(content, **hints), time=time)


def test_a_comma_before_three_digits_is_not_guessed():
    content = table("time;op;pv", TIME, np.round(OP), [f"{round(value):,}" for value in PV], mark=";")
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert read(content, decimal="comma").pv[0, 0] == 1.2
    assert read(content, decimal="point").pv[0, 0] == 1200


def sparse_workbook():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", '<row r="1048576"><c r="XFD1048576"/></row>')
    return content.getvalue()


BAD = {
    "empty": b"",
    "no rows of numbers": "time,op,pv\n",
    "not text": bytes(range(9)) * 50,
    "JSON": '{"time": [0]}',
    "not a workbook": b"PK\x03\x04 cut short",
    "decimal commas": CLEAN.replace(".", ","),
    "2,500,000 rows": b"1,2,3\n" * 2_600_000,
    "1,000 columns": ("1," * 2000 + "\n") * 9,
    "line is longer": "1," * 60_000,
    "cells in a sheet": sparse_workbook(),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_with_the_cause(cause):
    with pytest.raises(InputError, match=f"^a.csv: .*{cause}"):
        read(BAD[cause])


def test_a_wrong_name_or_path_gets_advice(tmp_path):
    with pytest.raises(InputError, match=r"no column 'tiem' for --time. Did you mean"):
        read(CLEAN, time="tiem")
    with pytest.raises(InputError, match="cannot be read"):
        content_of(tmp_path / "absent.csv")


@given(
    values=st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 2), min_size=8, max_size=30),
    mark=st.sampled_from([",", ";", "\t", "|", "   "]),
    comma=st.booleans(),
    order=st.permutations(range(3)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Übersicht 2024\n\n"]),
    newest_first=st.booleans(),
)
def test_any_spelling_of_any_numbers_reads_back(values, mark, comma, order, encoding, end, title, newest_first):
    columns = np.array([[k * 50, *pair] for k, pair in enumerate(values)]).T / 100
    point = "," if comma and mark != "," else "."
    cells = [[f"{v:.2f}".replace(".", point) for v in columns[n]][:: -1 if newest_first else 1] for n in order]
    header = mark.join(("time", "op", "pv")[n] for n in order)
    recording = read((title + table(header, *cells, mark=mark, end=end)).encode(encoding))
    marked = np.isnan(recording.pv[0] + recording.op[0])
    assert set(np.abs(columns[1:, marked]).max(axis=0)) <= {999, 999.25, 9999}
    assert (
        np.array([recording.time, recording.op[0], recording.pv[0]])[:, ~marked].tolist()
        == columns[:, ~marked].tolist()
    )


@given(
    st.sampled_from(sorted(SAME)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 99), st.binary(max_size=6)), max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(quirk, wounds):
    content = SAME[quirk] if isinstance(SAME[quirk], bytes) else SAME[quirk].encode()
    for place, lost, added in wounds:
        at = int(place**3 * len(content))
        content = content[:at] + added + content[at + lost :]
    try:
        recording = read(content)
    except InputError as error:
        assert str(error).startswith("a.csv: ")
    else:
        assert (np.diff(recording.time) > 0).all()
