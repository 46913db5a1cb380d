"""What `check` shows on a terminal."""

import textwrap

from rich.console import Console
from rich.text import Text

from autotuner.cli.views.terminal import aligned, printable, terminal
from autotuner.loop.commissioning.check import LoopCheck, SiteCheck
from autotuner.loop.config.file import Config

_MOST_IN_FULL = 10
_STYLES = {"error": "bold red", "warning": "yellow"}
_MODES = {"auto": "automatic", "manual": "manual", "cascade": "cascade", "other": "neither manual nor automatic"}


def show(result: SiteCheck, config: Config) -> None:
    console = terminal()
    reached = {name: entry for name, entry in result.loops.items() if not result.connections[entry.loop.connection]}
    in_full = len(reached) <= _MOST_IN_FULL
    for name, entry in reached.items():
        console.print(Text.assemble((printable(name), "bold"), "  ", printable(_headline(entry))))
        if in_full:
            for line in aligned([_row(entry, role) for role in entry.tags], numbers=(1,)):
                console.print(f"  {line}")
        for finding in entry.findings:
            if in_full or finding.kind != "no_heartbeat":
                _say(console, finding.level, finding.message, indent="  ")
        if in_full:
            console.print()
    if not in_full:
        bare = sum(not entry.loop.tags.heartbeat for entry in reached.values())
        if bare:
            risk = f"{bare} loops have no heartbeat tag, so a link lost during a test could leave one in manual."
            _say(console, "warning", risk)
        console.print("Name a loop to see its tags and all its warnings.")
    for name, error in result.connections.items():
        if error:
            _say(console, "error", f"connection {name}: {error}")
        else:
            settings = config.connections[name]
            caveat = "; Modbus cannot show whether a register may be written" if settings.is_modbus else ""
            console.print(printable(f"Connection {name} reaches {settings.endpoint}{caveat}."))
    ready = sum(not entry.exit_code for entry in result.loops.values())
    verdict = (
        f"{ready} of {len(result.loops)} loops passed." if len(result.loops) != 1 else "Passed." if ready else "Failed."
    )
    console.print(f"{verdict} Nothing was written.", style="bold red" if result.exit_code else "bold green")


def _headline(entry: LoopCheck) -> str:
    gains = f"{entry.gains}" if entry.gains else "gains unknown"
    trip = f"round trip {1000 * (entry.round_trip or 0):.1f} ms of a {1000 * entry.loop.scan:g} ms scan"
    mode = _MODES[entry.mode] if entry.mode else "mode unknown"
    return f"{mode}; {gains}; {trip}"


def _row(entry: LoopCheck, role: str) -> tuple[str, str, str, str]:
    seen, dialect = entry.tags[role], entry.loop.dialect
    note = seen.quality or ""
    if role in entry.loop.gain_roles and not note:
        note = f"{dialect.label(role)} in {dialect.unit(role)}"
    return role, f"{seen.values[-1]:.6g}" if seen.values else "-", seen.tag, note


def _say(console: Console, level: str, message: str, indent: str = "") -> None:
    text = f"{indent}{level}: {printable(message)}"
    if console.is_terminal:
        text = textwrap.fill(
            text, console.width, subsequent_indent=f"{indent}  ", break_long_words=False, break_on_hyphens=False
        )
    line = Text(text)
    line.stylize(_STYLES[level], len(indent), len(indent) + len(level) + 1)
    console.print(line)
