"""What a fitted or assessed file looks like on a terminal."""

from collections.abc import Sequence

from rich.text import Text

from autotuner.cli.views.terminal import print_table, print_warnings, printable, terminal
from autotuner.report.recorded.words import columns_in_words, fit_facts, health_cells, reading_facts, settings_rows
from autotuner.runs.recorded.assessing import Assessed
from autotuner.runs.recorded.result import FileResult


def show_fit(result: FileResult) -> None:
    console = terminal()
    headline, style = ("no gains", "bold yellow") if result.reason else ("gains proposed", "bold green")
    console.print(f"{printable(result.name)}: {headline}", style=style)
    if result.reason:
        console.print(printable(result.reason))
    if result.loop_settings:
        console.print()
        print_table(console, settings_rows(result), numbers=range(1, len(result.loop_settings) + 1), indent="  ")
    console.print()
    facts = [*reading_facts(result), *fit_facts(result)]
    width = max(len(printable(label)) for label, _ in facts)
    for label, words in facts:
        console.print(Text.assemble((f"  {printable(label):{width}}  ", "dim"), printable(words)))
    sentences = [*(result.certificate.sentences[:1] if result.certificate else ()), *result.notes]
    if sentences or result.warnings:
        console.print()
    for sentence in sentences:
        console.print(printable(sentence))
    print_warnings(console, result.warnings)


def show_health(loops: Sequence[Assessed]) -> None:
    console = terminal()
    rows = [[loop.loop, *health_cells(loop.health).values()] for loop in loops]
    print_table(console, [["Loop", *health_cells(loops[0].health)], *rows], numbers=range(2, 8))
    for loop in loops:
        console.print()
        console.print(
            Text.assemble((printable(loop.loop), "bold"), (f"  {printable(columns_in_words(loop.columns))}", "dim"))
        )
        for finding in loop.health.findings:
            console.print(f"  {finding}")
    print_warnings(console, dict.fromkeys(warning for loop in loops for warning in loop.warnings))
