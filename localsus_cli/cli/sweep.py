"""`localsus sweep`: P_F against one number of a config."""

from typing import Annotated

import typer

from localsus_cli.cli import options
from localsus_cli.cli.options import CurveHtml, split_vary
from localsus_cli.cli.output.terminal import stdout_reserved


def sweep(
    config: options.ConfigFile,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=VALUES", help="Such as inputs.t=8,10,12, or inputs.t=LOW:HIGH:COUNT."),
    ],
    method: options.Method = None,
    seed: options.Seed = None,
    repeats: options.Repeats = None,
    workers: options.Workers = None,
    output: options.Output = None,
    settings: options.Settings = None,
    fresh: options.Fresh = False,
    repeat_index: options.RepeatIndex = None,
    html: CurveHtml = False,
    quiet: options.Quiet = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the values' reports as JSON.")] = False,
    verify: options.Verify = False,
) -> None:
    """Draw P_F against one number of a config. The values share their model runs."""
    from localsus_cli.cli.output.progress import show_progress
    from localsus_cli.cli.output.summary import conclude_sweep
    from localsus_cli.studies.sweep import sweep_over

    key, values = split_vary(vary, "inputs.t=8,10,12")
    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers, verify=verify or None
    )
    with stdout_reserved(), show_progress(quiet) as progress:
        curve = sweep_over(
            config, key, values, overrides, fresh=fresh, repeat_index=repeat_index, progress=progress
        )
    conclude_sweep(curve, html=html, as_json=as_json)
