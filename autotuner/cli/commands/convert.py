"""autotuner convert: one controller's gains in another's terms."""

import json
import math
import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.loop.dialect.definition import Dialect

PANEL = "Without a plant"
ROLES = ("kp", "ti", "td")


class Sign(StrEnum):
    positive = "positive"
    negative = "negative"


def command(
    kp: Annotated[float | None, typer.Option(help="The gain or band, as the first controller shows it.")] = None,
    ti: Annotated[float | None, typer.Option(help="Its integral time or gain. Left out: no integral.")] = None,
    td: Annotated[float, typer.Option(help="Its derivative time or gain.")] = 0.0,
    source: Annotated[str, typer.Option("--from", metavar="DIALECT", help="The dialect of these numbers.")] = "ideal",
    target: Annotated[str, typer.Option("--to", metavar="DIALECT", help="The dialect to translate to.")] = "ideal",
    pv_span: Annotated[float | None, typer.Option(help="Top of the PV range less its bottom.")] = None,
    op_span: Annotated[float, typer.Option(help="Top of the OP range less its bottom.")] = 100.0,
    process_gain: Annotated[Sign | None, typer.Option(help="Positive if PV rises with OP.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Also use this file's own dialects.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="Describe every dialect.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Translate gains from one controller's dialect to another's, or list the dialects.

    Example: autotuner convert --kp 1.5 --ti 30 --td 4 --to rockwell-pide-independent --pv-span 400
    """
    from autotuner.loop.config.file import load_dialects
    from autotuner.loop.dialect.presets import PRESETS, find
    from autotuner.loop.dialect.translation import translate

    dialects = load_dialects(config) if config else PRESETS
    if listing:
        tables = [json.loads(dialect.model_dump_json()) for dialect in dialects.values()]
        typer.echo(json.dumps(tables) if as_json else "\n\n".join(map(_describe, dialects.values())))
        return
    if kp is None:
        raise InputError("Give the gains, as in --kp 1.5 --ti 30 --to openplc. --list shows the dialects.")
    for option, span in (("--pv-span", pv_span), ("--op-span", op_span)):
        if span is not None and not 1e-12 < span < 1e30:
            raise InputError(f"{option} should be a number above 0, not {span:g}.")
    if any(value and math.isfinite(value) and not 1e-30 < abs(value) < 1e30 for value in (kp, ti, td)):
        raise InputError("A gain or time should lie between 1e-30 and 1e30 in size. Check the numbers.")
    old, new = find(source, dialects), find(target, dialects)
    sign = None if process_gain is None else 1 if process_gain == Sign.positive else -1
    raw = {"kp": kp, "ti": ti or 0.0, "td": td}
    result = translate(raw, old, new, pv_span=pv_span, op_span=op_span, sign=sign)
    if as_json:
        settings = {role: value if math.isfinite(value) else None for role, value in result.raw.items()}
        answer = {"dialect": new.name, "settings": settings, "gains": result.gains.as_dict(), "notes": result.notes}
        typer.echo(json.dumps(answer))
        return
    typer.echo(new.title)
    for role in ROLES:
        unit = "(off)" if role == "ti" and not result.gains.ti else new.unit(role)
        typer.echo(f"  {new.label(role):<6}{result.raw[role]:>12.6g}  {unit}")
    for note in result.notes:
        typer.echo(note)


def _describe(dialect: "Dialect") -> str:
    registers = ", ".join(f"{dialect.label(role)} in {dialect.unit(role)}" for role in ROLES)
    details = (f"{dialect.form.capitalize()} form: {registers}.", dialect.checked)
    lines = (textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ") for text in details)
    return "\n".join([f"{dialect.name}: {dialect.title}", *lines])
