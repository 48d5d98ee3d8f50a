"""`localsus solve`: the value of one number of a config that reaches a target."""

from typing import Annotated

import typer

from localsus_cli.cli import options
from localsus_cli.cli.options import CurveHtml, split_vary
from localsus_cli.cli.output.terminal import stdout_reserved
from localsus_cli.errors import ConfigError


def solve(
    config: options.ConfigFile,
    vary: Annotated[list[str], typer.Option(metavar="KEY=LOW:HIGH", help="Such as inputs.t=8:14.")],
    beta: Annotated[
        str | None, typer.Option(metavar="B", help="The target reliability index. Default: the config's.")
    ] = None,
    pf: Annotated[str | None, typer.Option(metavar="P", help="The target, as a probability.")] = None,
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
    as_json: options.Json = False,
    verify: options.Verify = False,
) -> None:
    """Find the value of one number of a config that reaches a target."""
    from localsus_cli.cli.output.progress import show_progress
    from localsus_cli.cli.output.summary import conclude_solve
    from localsus_cli.studies.solve import solve_for

    key, between = split_vary(vary, "inputs.t=8:14")
    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers, verify=verify or None
    )
    with stdout_reserved(), show_progress(quiet) as progress:
        solution = solve_for(
            config,
            key,
            between,
            overrides,
            beta=_number("--beta", beta),
            pf=_number("--pf", pf),
            fresh=fresh,
            repeat_index=repeat_index,
            progress=progress,
        )
    conclude_solve(solution, html=html, as_json=as_json)


def _number(flag: str, text: str | None) -> float | None:
    from localsus_cli.tables.numbers import parse_number

    try:
        return None if text is None else parse_number(text)
    except ValueError as error:
        raise ConfigError(f"{flag}: {error}") from None
