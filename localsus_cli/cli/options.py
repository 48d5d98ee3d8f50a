"""The options that the commands share, and how they become config keys."""

from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.errors import ConfigError
from localsus_cli.text import quoted

ConfigFile = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A YAML file; `localsus init` writes one.")
]
Method = Annotated[
    str | None, typer.Option(metavar="NAME", help="local (the default), published, standard or monte-carlo.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="One seed gives one result.")]
Repeats = Annotated[int | None, typer.Option(metavar="N", help="Independent repeats to average.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Evaluations or repeats to run at once.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where the reports go.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set any config key, such as inputs.R.mean=320."),
]
Fresh = Annotated[
    bool, typer.Option("--fresh", help="Start again without the recorded evaluations; they are kept.")
]
Verify = Annotated[
    bool,
    typer.Option("--verify", help="First make two recorded runs again, to see that the model is the same."),
]
RepeatIndex = Annotated[
    int | None, typer.Option(min=0, metavar="I", help="Run repeat I alone, counted from 0, for job arrays.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")]
Html = Annotated[bool, typer.Option("--html", help="Also draw report.html.")]

CurveHtml = Annotated[bool, typer.Option("--html", help="Also draw the curve as a page.")]


def collect_overrides(settings: list[str] | None, output: Path | None, **flags: object) -> dict[str, object]:
    """Dotted config keys and their values. A named flag wins over `--set`."""
    overrides = dict(map(_parse_setting, settings or []))
    overrides |= {key: value for key, value in flags.items() if value is not None}
    if output is not None:
        overrides["output"] = str(output.absolute())
    return overrides


def _parse_setting(setting: str) -> tuple[str, object]:
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set needs KEY=VALUE, such as --set p0=0.2, but got {quoted(setting)}.")
    return key.strip(), value


def split_vary(vary: list[str], example: str) -> tuple[str, str]:
    if len(vary) > 1:
        raise ConfigError("--vary takes one number at a time. Fix the others with --set.")
    key, _, values = vary[0].partition("=")
    if not key.strip() or not values.strip():
        raise ConfigError(f"--vary needs a key and its values, such as {example}, but got {quoted(vary[0])}.")
    return key, values
