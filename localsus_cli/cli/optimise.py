"""`localsus optimise`: the cheapest design that meets its targets."""

from localsus_cli.cli import options


def optimise(
    config: options.ConfigFile,
    method: options.Method = None,
    seed: options.Seed = None,
    repeats: options.Repeats = None,
    workers: options.Workers = None,
    output: options.Output = None,
    settings: options.Settings = None,
    fresh: options.Fresh = False,
    repeat_index: options.RepeatIndex = None,
    html: options.Html = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    verify: options.Verify = False,
) -> None:
    """Find the cheapest design that meets its targets."""
    from localsus_cli.cli.output.progress import show_progress
    from localsus_cli.cli.output.summary import conclude_optimise
    from localsus_cli.cli.output.terminal import stdout_reserved
    from localsus_cli.studies import optimise as study

    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers, verify=verify or None
    )
    with stdout_reserved(), show_progress(quiet) as progress:
        optimum = study.optimise(config, overrides, fresh=fresh, repeat_index=repeat_index, progress=progress)
    conclude_optimise(optimum.result, html=html, as_json=as_json)
