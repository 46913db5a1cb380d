"""A page's verdict and tables on a terminal."""

from collections.abc import Iterable

from rich.text import Text

from autotuner.cli.views.terminal import print_table, printable, terminal
from autotuner.report.page import Banner, Section

STYLES = {"normal": "bold green", "warning": "bold yellow", "alarm": "bold red"}
WIDEST = 110


def show_sections(verdict: Banner, sections: Iterable[Section]) -> None:
    console = terminal()

    def say(sentences: Iterable[str], style: str | None = None) -> None:
        for sentence in filter(None, sentences):
            console.print(printable(sentence), style=style, soft_wrap=False, width=min(console.width, WIDEST))

    say([verdict.headline], STYLES[verdict.level])
    say([verdict.text])
    say(verdict.warnings, "yellow")
    for section in sections:
        console.print(Text(f"\n{printable(section.title)}", "bold"))
        if table := section.table:
            print_table(console, [table.head, *table.rows], range(1, len(table.head)), "  ")
        say(f"{name}: {value}" for name, value in section.facts)
        say(section.problems, "yellow")
        say(section.statements)
        say(section.notes, "dim")
