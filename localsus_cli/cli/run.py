"""`localsus run`: analyse a config."""

from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.cli import options


def run(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="A YAML file; `localsus init` writes one.")
    ],
    method: options.Method = None,
    seed: options.Seed = None,
    repeats: options.Repeats = None,
    workers: options.Workers = None,
    output: options.Output = None,
    settings: options.Settings = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start again without the recorded evaluations; they are kept.")
    ] = False,
    repeat_index: Annotated[
        int | None,
        typer.Option(min=0, metavar="I", help="Run repeat I alone, counted from 0, for job arrays."),
    ] = None,
    html: options.Html = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Analyse a config. The same command again resumes an interrupted analysis."""
    from localsus_cli.cli.progress import analyse_showing_progress
    from localsus_cli.cli.summary import conclude

    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers
    )
    result = analyse_showing_progress(config, overrides, quiet=quiet, fresh=fresh, repeat_index=repeat_index)
    conclude(result, html=html, as_json=as_json)
