"""What a run's result looks like on a terminal."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from rich.text import Text

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.performance import load_iae
from autotuner.cli.hints import as_typed
from autotuner.cli.views import coupled_result
from autotuner.cli.views.margins import MARGINS, margin_cell
from autotuner.cli.views.terminal import print_table, print_warnings, printable, terminal
from autotuner.model.gains import Gains
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.result import Result

_HEADLINES = {
    "running": ("under way", "bold"),
    "proposed": ("new gains proposed; nothing was left changed", "bold green"),
    "applied": ("new gains written", "bold green"),
    "kept": ("the present gains are kept", "bold green"),
    "finished": ("finished", "bold green"),
    "refused": ("refused", "bold yellow"),
    "aborted": ("aborted", "bold yellow"),
    "rolled_back": ("rolled back", "bold yellow"),
}


def headline_of(result: Result) -> tuple[str, str]:
    """With its style."""
    return ("NEEDS A PERSON", "bold red") if result.stranded else _HEADLINES[result.status]


def show(result: Result, config: Path | None) -> None:
    console = terminal()
    headline, style = headline_of(result)
    console.print(Text.assemble((f"{printable(result.loop)}: {headline}", style), (f"  (run {result.run})", "dim")))
    if result.reason:
        console.print(printable(result.reason))
    if result.settings or (isinstance(result, CoupledResult) and all(member.settings for member in result.members)):
        console.print()
        print_table(console, _comparison(result), numbers=(1, 2), indent="  ")
    console.print()
    for sentence in _findings(result):
        console.print(printable(sentence))
    print_warnings(console, result.warnings)
    if config and (step := _next_step(result)):
        console.print(f"{step[0]}: autotuner {step[1]} {printable(as_typed(config))} {step[2]}".rstrip())


def show_list(results: Sequence[Result]) -> None:
    rows: list[tuple[str, ...]] = [("Run", "Loop", "Kind", "Status", "kp", "ti", "td", "Ms")]
    for result in results:
        gains = [f"{value:.4g}" for value in result.gains.as_dict().values()] if result.gains else ["", "", ""]
        status = "NEEDS A PERSON" if result.stranded else result.status
        kind = result.method if result.kind == "tune" else result.kind
        peak = _margin(result.certificate, "ms")
        if isinstance(result, CoupledResult):
            peak = coupled_result.joint_peak(result.joint_certificate)
        rows.append((result.run, result.loop, kind, status, *gains, peak))
    print_table(terminal(), rows, numbers=(4, 5, 6, 7))


def show_writes(writes: Sequence[tuple[float, str, str, float]]) -> None:
    rows = [
        (datetime.fromtimestamp(at, UTC).isoformat(" ", "milliseconds")[:-6], loop, role, f"{value:.7g}")
        for at, loop, role, value in writes
    ]
    print_table(terminal(), [("Time (UTC)", "Loop", "Tag", "Value"), *rows], numbers=(3,))


def _comparison(result: Result) -> list[tuple[str, str, str, str]]:
    dialect, old, new = result.dialect, result.previous_certificate, result.certificate
    after = {"applied": "Now", "kept": "Kept"}.get(result.status, "Proposed")
    if result.status == "rolled_back":
        after = "Now" if result.kind == "rollback" else "Tried"
    rows = [("", "Before", after, "")]
    if isinstance(result, CoupledResult):
        return rows + coupled_result.comparison_rows(result)
    for role, value in result.settings.items():
        before = result.previous_settings.get(role)
        rows.append(
            (dialect.label(role), "" if before is None else f"{before:.4g}", f"{value:.4g}", dialect.unit(role))
        )
    rows += [(title, _margin(old, key), _margin(new, key), unit) for key, title, unit in MARGINS]
    rows.append(
        ("Error after a load", _iae(result, result.previous), _iae(result, result.gains), "IAE for a step of 1")
    )
    return rows


def _margin(certificate: Certificate | None, key: str) -> str:
    if certificate is None:
        return ""
    if not certificate.stable:
        return "unstable"
    return margin_cell(key, certificate.margins[key])


def _iae(result: Result, gains: Gains | None) -> str:
    if not (gains and result.estimate):
        return ""
    iae = load_iae(result.estimate.plant, gains, result.block)
    return f"{iae:.3g}" if iae < float("inf") else "unbounded"


def _findings(result: Result) -> list[str]:
    if isinstance(result, CoupledResult):
        return coupled_result.findings(result)
    sentences = []
    if effort := result.experiment:
        sentences.append(
            f"The test took {effort.seconds:.4g} s. PV moved by up to {effort.pv_peak:.3g} (limit "
            f"{result.limits.pv_deviation:g}) and OP by up to {effort.op_peak:.3g} (limit {result.limits.op_step:g})."
        )
    if result.estimate and result.estimate.structure:
        estimate = result.estimate
        sentences.append(f"The process is {estimate.structure}, with {estimate.plant.delay:.3g} s of dead time.")
    sentences += result.notes
    if result.certificate:
        sentences += result.certificate.sentences[:1]
    return sentences


def _next_step(result: Result) -> tuple[str, str, str] | None:
    if result.stranded:
        return "When the PLC answers", "recover", ""
    writable = (
        bool(result.order) if isinstance(result, CoupledResult) else result.certificate and result.certificate.passed
    )
    if result.status == "proposed" and writable:
        return "To write them", "apply", result.run
    return ("To undo", "rollback", result.run) if result.status == "applied" else None
