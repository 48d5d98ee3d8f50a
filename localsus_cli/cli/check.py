"""`localsus check`: try a config before paying for an analysis."""

from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.cli import options


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML file to try.")],
    output: options.Output = None,
    settings: options.Settings = None,
) -> None:
    """Validate a config, show its inputs, and call the model once at the median point."""
    from localsus_cli.cli.output.check import check_and_present

    check_and_present(config, options.collect_overrides(settings, output))
