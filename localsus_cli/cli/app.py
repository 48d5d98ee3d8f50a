"""The `localsus` command. Heavy imports wait inside the commands, so that `--help` is instant."""

import atexit
import gc
import io
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from localsus_cli.cli.bench import bench
from localsus_cli.cli.check import check
from localsus_cli.cli.init import init
from localsus_cli.cli.merge import merge
from localsus_cli.cli.optimise import optimise
from localsus_cli.cli.output.terminal import tell, write_result
from localsus_cli.cli.report import report
from localsus_cli.cli.run import run
from localsus_cli.cli.solve import solve
from localsus_cli.cli.sweep import sweep
from localsus_cli.errors import Interrupted, LocalsusError, PendingPoints
from localsus_cli.execution.signals import ending_signals
from localsus_cli.version import __version__

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for command in (init, check, run, sweep, solve, optimise, bench, report, merge):
    app.command()(command)
app.command("optimize", hidden=True)(optimise)


def _print_version(wanted: bool) -> None:
    if wanted:
        write_result(f"localsus {__version__}\n")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Failure probabilities of expensive models, in few model calls.

    New here? Try `localsus bench --example four-branch`, then `localsus init` for a model of your own.
    """


def main() -> None:
    # The libraries make many objects that live to the end. Searching them for cycles, while they are
    # imported and again at exit, would take a quarter of a short run.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    received = _interrupt_on_signals()
    try:
        sys.exit(_run_command())
    finally:
        if received:
            name = signal.Signals(received[0]).name
            tell(f"Interrupted by {name}.")
            sys.exit(128 + received[0])


def _run_command() -> int:
    try:
        app(prog_name="localsus")
    except (PendingPoints, Interrupted) as pause:
        tell(str(pause))
        return pause.exit_code
    except LocalsusError as error:
        tell(str(error), "Error", "bold red")
        return error.exit_code
    except OSError as error:
        tell(f"{error.filename}: {error.strerror}." if error.filename else str(error), "Error", "bold red")
    except MemoryError:
        tell("Out of memory. Lower samples_per_level or workers.", "Error", "bold red")
    return LocalsusError.exit_code


def _interrupt_on_signals() -> list[int]:
    """Returns the list of signals received outside an analysis, which handles its own."""
    received: list[int] = []

    def interrupt(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for number in ending_signals():
        signal.signal(number, interrupt)
    return received
