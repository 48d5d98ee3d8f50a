"""An analysis as it runs: a live display on a terminal, and plain log lines anywhere else."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table

from localsus_cli.analysis import ConfigSource, analyse
from localsus_cli.cli.output.terminal import console_for, plain, stdout_reserved, tell
from localsus_cli.execution.events import Event, EventCallback
from localsus_cli.reports.result import Result
from localsus_cli.reports.status import status_row
from localsus_cli.reports.text.numerals import counted
from localsus_cli.reports.text.wording import progress_line
from localsus_cli.studies.cases import Milestone

_MOST_ROWS = 8
_LOG_SECONDS = 10  # between lines that bring nothing new but a count


def analyse_showing_progress(
    config: ConfigSource,
    overrides: Mapping[str, object],
    *,
    quiet: bool,
    fresh: bool = False,
    repeat_index: int | None = None,
) -> Result:
    with stdout_reserved(), show_progress(quiet) as progress:
        return analyse(config, overrides, fresh=fresh, repeat_index=repeat_index, progress=progress)


@contextlib.contextmanager
def show_progress(quiet: bool) -> Iterator[EventCallback | None]:
    console = console_for(sys.stderr)
    if quiet or sys.stderr is None:
        yield None
    elif sys.stderr.isatty() and console.is_interactive:
        display = Display()
        live = Live(display, console=console, transient=True, refresh_per_second=8)
        live.start()
        try:
            yield display
        finally:
            with contextlib.suppress(OSError):  # the terminal may have been closed
                live.stop()
    else:
        yield Log()


def _clock(started: float) -> str:
    return str(timedelta(seconds=int(time.monotonic() - started)))


def _describe(event: Event) -> str:
    line = progress_line(status_row(event))
    return f"repeat {event.repeat}: {line}" if event.total_repeats > 1 else line


class Log:
    """A line for each notice and finished repeat, for each new stage of a lone repeat, and now and then."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._last_line = -math.inf
        self._stage: tuple[str, int | None] | None = None

    def __call__(self, event: Event) -> None:
        if event.repeat is None:
            if event.notice:
                self._write(event.notice)
            return
        stage = (event.progress.stage, event.progress.level) if event.progress else None
        is_news = event.finished or (event.total_repeats == 1 and stage != self._stage)
        self._stage = stage
        if is_news or time.monotonic() - self._last_line > _LOG_SECONDS:
            self._write(_describe(event))

    def _write(self, line: str) -> None:
        self._last_line = time.monotonic()
        tell(f"[{_clock(self._started)}] {line}")


class Display:
    """Takes events from the analysis, and is drawn by Rich's own thread."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._spinner = Spinner(
            "line" if console_for(sys.stderr).options.ascii_only else "dots", style="cyan"
        )
        self._running: dict[int, Event] = {}
        self._finished = 0
        self._total = 1
        self._notice: str | None = None

    def __call__(self, event: Event) -> None:
        self._total = event.total_repeats
        if isinstance(event, Milestone):
            self._running, self._finished, self._notice = {}, 0, None
            tell(event.notice or "")
        elif event.repeat is None:
            self._notice = event.notice
            if event.notice:
                tell(event.notice)  # stays on the screen, since some are over at once
        elif event.finished:
            self._running.pop(event.repeat, None)
            self._finished += 1
        else:
            self._running[event.repeat] = event

    def __rich__(self) -> RenderableType:
        running = list(self._running.values())
        lines = [_describe(event) for event in running[:_MOST_ROWS]]
        if len(running) > _MOST_ROWS:
            lines.append(f"and {counted(len(running) - _MOST_ROWS, 'more repeat')}")
        lines = lines or ["writing the reports" if self._finished == self._total else "starting"]
        rows: list[RenderableType] = [plain(line) for line in lines]
        if self._total > 1:
            bar = Table.grid(padding=(0, 1))
            bar.add_row(
                ProgressBar(self._total, self._finished, 30), f"{self._finished} of {self._total} repeats"
            )
            rows.insert(0, bar)
        if self._notice:
            rows.append(plain(self._notice, "yellow"))
        table = Table.grid(padding=(0, 1))
        table.add_row(self._spinner, plain(_clock(self._started), "dim"), Group(*rows))
        return table
