"""Results go to stdout; progress, warnings and errors to stderr. Users' text is never markup."""

import contextlib
import io
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from localsus_cli.errors import LocalsusError

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNWRAPPED_WIDTH = 1000


def plain(text: str, style: str = "") -> Text:
    """Text that cannot steer the terminal, wherever it came from."""
    return Text(_CONTROL.sub("?", text), style)


def console_for(stream: TextIO | None) -> Console:
    """In a file or a pipe, lines stay whole, so that they can be searched."""
    width = None if stream and stream.isatty() else _UNWRAPPED_WIDTH
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def show(*parts: RenderableType) -> None:
    lines = _render(console_for(sys.stdout), Group(*parts)).splitlines()
    write_result("".join(line.rstrip() + "\n" for line in lines))


def write_result(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError as error:
        _abandon(sys.stdout)
        # A reader that has seen enough, such as `head`, is no fault.
        if not isinstance(error, BrokenPipeError):
            raise LocalsusError(f"Cannot write to standard output: {error.strerror}.") from error


def tell(message: str, label: str = "", style: str = "") -> None:
    """A line on stderr. A log that cannot be written must not end an analysis."""
    if sys.stderr is None:
        return
    console, prefix = console_for(sys.stderr), label and f"{label}: "
    text = _wrapped(prefix + message, console.width) if sys.stderr.isatty() else prefix + message
    line = plain(text)
    line.stylize(style, 0, len(prefix))
    try:
        print(_render(console, line, soft_wrap=True), end="", file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def _wrapped(text: str, width: int) -> str:
    """Between words only, so that a path stays whole. Indented lines quote a file or a log."""
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(line if line.startswith(" ") else wrapper.fill(line) for line in text.split("\n"))


def _render(console: Console, content: RenderableType, soft_wrap: bool = False) -> str:
    """Styled for the console's stream, but not written to it: Rich exits at a closed pipe."""
    console.file = buffer = io.StringIO()  # its colours were settled when it was made
    console.print(content, soft_wrap=soft_wrap)
    return buffer.getvalue()


def warn(message: str) -> None:
    tell(message, "Warning", "bold yellow")


def _abandon(stream: TextIO) -> None:
    """Send the rest nowhere; otherwise Python complains again when it flushes at exit."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send to stderr whatever a user's model prints, from Python or from compiled code."""
    if sys.stdout is None or sys.stderr is None:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_compiled_code()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_compiled_code() -> None:
    import ctypes

    ctypes.CDLL(None).fflush(None)


def columns(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=None, header_style="bold", pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    return table
