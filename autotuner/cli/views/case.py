"""What `design` and `analyze` show on a terminal."""

import json
import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import typer

from autotuner.cli.cases.answers import Answer
from autotuner.cli.views.terminal import aligned
from autotuner.model.gains import Gains


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    return (f"  {line}" for line in aligned([head, *rows], numbers=range(len(head))))


def _heading(text: str) -> str:
    return "\n" + typer.style(text, bold=True)


def _prose(sentences: Iterable[str]) -> Iterator[str]:
    width = min(110, shutil.get_terminal_size().columns)
    for sentence in sentences:
        unbroken = re.sub(r"(?<=\d) (?=s\b)", "\N{NO-BREAK SPACE}", sentence)
        yield textwrap.fill(unbroken, width, subsequent_indent="  ").replace("\N{NO-BREAK SPACE}", " ")


def _or(value: float | None, pattern: str, otherwise: str = "unbounded") -> str:
    return otherwise if value is None else pattern.format(value)


def _figures(answer: Answer) -> Iterator[tuple[str, str]]:
    margins = answer["margins"]
    yield "Gains", str(Gains(**answer["gains"]))
    yield from (("Alternative", str(Gains(**each))) for each in answer.get("alternatives", ()))
    yield "Loop", "stable" if answer["stable"] else typer.style("UNSTABLE", fg="red", bold=True)
    if answer["stable"]:
        yield "Peaks", f"Ms {margins['ms']:.2f}, Mt {margins['mt']:.2f}"
        yield "Gain margin", _or(margins["gm"], "{:.3g}")
        yield "Phase margin", _or(margins["pm"], "{:.1f}°")
        yield "Delay margin", _or(margins["delay"], "{:.3g} s")
        yield "Load IAE", _or(answer["iae"], "{:.4g} for a unit step", "unbounded: there is no integral action")
        yield "Overshoot", _or(answer["overshoot"], "{:.0f}% of a setpoint step", "unknown")
    if answer["op_noise"] is not None:
        yield "OP noise", f"{answer['op_noise']:.3g} (standard deviation)"
    if answer["ultimate"]:
        yield "Ultimate point", "Ku {ku:.4g}, Tu {tu:.4g} s".format(**answer["ultimate"])
    if answer.get("robustly_stable"):
        yield "Worst peaks", f"Ms {answer['worst_ms']:.2f}, Mt {answer['worst_mt']:.2f} over all the plants stated"
    elif "robustly_stable" in answer:
        yield "Worst peaks", typer.style("UNSTABLE for some of the plants stated", fg="red", bold=True)
    if disc := answer.get("multiplicative"):
        proof = _or(
            disc["ms"], "below 1, which proves stability and Ms of at most {:.2f}", "too cautious to prove stability"
        )
        yield "Disc test", f"{disc['stability']:.2f}: {proof}"
    if "certificate" in answer:
        yield "Goal", "met" if answer["certificate"]["passed"] else typer.style("NOT MET", fg="red", bold=True)


def _region(slices: list[Answer]) -> Iterator[str]:
    yield _heading("Stable if the process gain and the dead time both change")
    rows = (
        (f"× {each['gain']:.2f}", _or(each["delay_up"], "{:.3g} s", "any"), _or(each["delay_down"], "{:.3g} s", "all"))
        for each in slices
    )
    yield from _table(("gain", "more dead time", "less dead time"), rows)


def _reachable(found: Answer) -> Iterator[str]:
    if not any(map(any, found["met"])):
        return
    counts = found["exact"] and any(count > 1 for row in found["met"] for count in row)
    kind = "exactly" if found["exact"] else "as bounds"
    yield _heading(f"Margins that can be had {kind}{' (number of solutions)' if counts else ''}")
    rows = (
        (f"gm {gm:g}", *("-" if not count else str(count) if counts else "yes" for count in row))
        for gm, row in zip(found["gm"], found["met"], strict=True)
    )
    yield from _table(("pm", *(f"{pm:g}°" for pm in found["pm"])), rows)


def _options(title: str, setting: str, options: Sequence[Answer], noise: bool = True) -> Iterator[str]:
    if not options:
        return
    yield _heading(title)
    head = (setting, "load IAE", "kp", "ti", "td", "OP noise")[: 5 + noise]
    values = ((each["setting"], each["iae"], *each["gains"].values(), each["op_noise"]) for each in options)
    yield from _table(head, ([_or(value, "{:.4g}") for value in row[: len(head)]] for row in values))


def _lines(answer: Answer) -> Iterator[str]:
    if answer["gains"]:
        yield from (f"{label:16}{text}" for label, text in _figures(answer))
        reasons = answer.get("certificate", {}).get("reasons", ())
        if words := [*reasons, *answer["sentences"], *answer["notes"]]:
            yield ""
            yield from _prose(words)
        if answer["region"] and "alternatives" not in answer:
            yield from _region(answer["region"])
    else:
        if nearest := answer["nearest"]:
            yield f"Nearest gains: {Gains(**nearest['gains'])}, with a peak of {_or(nearest['peak'], '{:.2f}')}"
        if answer["reachable"]:
            yield from _reachable(answer["reachable"])
    if curve := answer.get("trade_off"):
        yield from _options(f"Robustness against IAE, with sensor noise of {curve['sigma']:g}", "ms", curve["by_peak"])
        yield from _options("OP noise against IAE, at the goal's peak", "op_noise", curve["by_noise"], noise=False)
    if scans := answer.get("scan_advice"):
        yield from _options("Scan against IAE", "scan", scans["options"], noise=False)
        yield from _prose([scans["sentence"]])


def show(answer: Answer, as_json: bool) -> None:
    text = json.dumps(answer, allow_nan=False) if as_json else "\n".join(_lines(answer))
    if text:
        typer.echo(text)
