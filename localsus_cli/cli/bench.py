"""`localsus bench`: the built-in problems against their references."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.cli import options
from localsus_cli.cli.output.terminal import columns, show, write_result
from localsus_cli.errors import ConfigError

# The example arrives as an override, so that errors name its flag.
_CONFIG: dict[str, object] = {"limit_state": {}}
_SWEPT_KEYS = (
    "limit_state.benchmark",
    "limit_state.dimension",
    "method",
    "samples_per_level",
    "p0",
    "target_cov",
    "max_calls",
    "max_levels",
    "batch_size",
)
# None of those keys may be 0, so the comma in 0,1 or 1,000 is within a number, which the loader explains.
_ONE_NUMBER = re.compile(r"0,[0-9]+|[0-9]+,0[0-9]+")


def bench(
    example: Annotated[str | None, typer.Option(metavar="NAME", help="The problem; see --list.")] = None,
    dimension: Annotated[str | None, typer.Option(metavar="D", help="Its number of inputs.")] = None,
    list_examples: Annotated[bool, typer.Option("--list", help="List the problems.")] = False,
    all_examples: Annotated[bool, typer.Option("--all", help="Run every problem, and compare.")] = False,
    method: options.Method = None,
    seed: options.Seed = None,
    repeats: options.Repeats = None,
    workers: options.Workers = None,
    output: options.Output = None,
    settings: options.Settings = None,
    html: options.Html = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Run a built-in problem against its reference.

    Lists run a sweep, to one table and one plot: --method standard,published --set p0=0.1,0.2
    """
    if list_examples:
        _list_examples(as_json)
        return
    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers
    )
    if dimension is not None:
        overrides["limit_state.dimension"] = dimension
    if example is not None:
        overrides["limit_state.benchmark"] = example
    if all_examples == ("limit_state.benchmark" in overrides):
        raise ConfigError("Give either --example NAME or --all. `localsus bench --list` shows the names.")
    if lists := _listed_values(overrides):
        from localsus_cli.cli.output.bench_grid import sweep

        sweep(overrides, lists, html=html, quiet=quiet, as_json=as_json)
        return
    if all_examples:
        _run_all(overrides, html=html, quiet=quiet, as_json=as_json)
        return

    from localsus_cli.cli.output.progress import analyse_showing_progress
    from localsus_cli.cli.output.summary import conclude

    conclude(analyse_showing_progress(_CONFIG, overrides, quiet=quiet), html=html, as_json=as_json)


def _listed_values(overrides: dict[str, object]) -> dict[str, list[object]]:
    """The settings that a sweep can vary and that are given as `a,b` or `[a, b]`."""
    return {
        key: [*str(value).strip("[] ").split(",")]
        for key, value in overrides.items()
        if "," in str(value)
        and ((key in _SWEPT_KEYS and not _ONE_NUMBER.fullmatch(str(value))) or key.startswith("published."))
    }


def _list_examples(as_json: bool) -> None:
    from localsus_cli.models.benchmarks import BENCHMARKS
    from localsus_cli.reports.text.numerals import probability

    if as_json:
        keys = ("dimension", "lowest_dimension", "reference", "description")
        specs = [
            {"name": name, **{key: getattr(spec, key) for key in keys}} for name, spec in BENCHMARKS.items()
        ]
        write_result(json.dumps(specs, indent=2) + "\n")
        return
    rows = []
    for name, spec in BENCHMARKS.items():
        choice = f" (or any from {spec.lowest_dimension})" if spec.lowest_dimension else ""
        rows.append([name, f"{spec.dimension}{choice}", probability(spec.reference), spec.description])
    show(columns(["Example", "Inputs", "Reference", "Problem"], rows))


def _run_all(overrides: dict[str, object], *, html: bool, quiet: bool, as_json: bool) -> None:
    from localsus_cli.cli.output.progress import analyse_showing_progress
    from localsus_cli.cli.output.summary import conclude_several
    from localsus_cli.config.load import load_config
    from localsus_cli.models.benchmarks import BENCHMARKS

    configs = []  # all are validated before the first runs
    for name, spec in BENCHMARKS.items():
        own = {**overrides, "limit_state.benchmark": name}
        if spec.lowest_dimension is None:
            own.pop("limit_state.dimension", None)
        if "output" in overrides:
            own["output"] = Path(str(overrides["output"]), name)
        configs.append(load_config(_CONFIG, own))
    results = [analyse_showing_progress(config, {}, quiet=quiet) for config in configs]
    conclude_several(results, html=html, as_json=as_json)
