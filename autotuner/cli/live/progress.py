"""The live line that follows a run on a terminal."""

import contextlib
from collections import deque
from collections.abc import Iterator

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from autotuner.cli.views.terminal import printable
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.handle import Progress

BARS = "▁▂▃▄▅▆▇█"
WIDTH = 24


class ProgressLine:
    """The run only hands over its latest sample. Drawing happens on another thread, which may block on the terminal."""

    def __init__(self, loop: LoopConfig, *, plain: bool = False) -> None:
        self._loop, self._bars = loop, "_.-'" if plain else BARS
        self._latest: Progress | None = None
        self._drawn: Progress | None = None
        self._trail: deque[float] = deque(maxlen=WIDTH)
        self._spinner = Spinner("line" if plain else "dots")

    def follow(self, progress: Progress) -> None:
        if progress.loop == self._loop.name:
            self._latest = progress

    def __rich__(self) -> Spinner:
        self._spinner.text = self.text()
        return self._spinner

    def text(self) -> Text:
        name, latest = (printable(self._loop.name), "bold"), self._latest
        if latest is None:
            return Text.assemble(name, "  getting ready", (" (the first run compiles its kernels)", "dim"))
        sample = latest.sample
        if latest is not self._drawn:
            self._trail.append(sample.pv - sample.sp)
            self._drawn = latest
        reach, top = self._loop.limits.pv_deviation, len(self._bars) - 1
        trail = "".join(self._bars[min(max(round((error / reach + 1) / 2 * top), 0), top)] for error in self._trail)
        values = f"PV {sample.pv:<7.5g} OP {sample.op:<7.4g} {'auto  ' if sample.automatic else 'manual'} "
        return Text.assemble(name, f" {sample.time:5.0f} s  {latest.phase:<10} {values}", (trail, "cyan"), no_wrap=True)


@contextlib.contextmanager
def progress_line(loop: LoopConfig) -> Iterator[ProgressLine]:
    console = Console(stderr=True)
    line = ProgressLine(loop, plain=not console.encoding.startswith("utf"))
    if not console.is_terminal:
        yield line
        return
    live = Live(line, console=console, transient=True, refresh_per_second=8, redirect_stdout=False)
    live.start()
    try:
        yield line
    finally:
        with contextlib.suppress(OSError):  # the terminal has gone
            live.stop()
