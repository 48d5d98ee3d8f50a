"""`localsus run`: analyse a config."""

from localsus_cli.cli import options


def run(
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
    """Analyse a config. The same command again resumes an interrupted analysis."""
    from localsus_cli.cli.output.progress import analyse_showing_progress
    from localsus_cli.cli.output.summary import conclude

    overrides = options.collect_overrides(
        settings, output, method=method, seed=seed, repeats=repeats, workers=workers, verify=verify or None
    )
    result = analyse_showing_progress(config, overrides, quiet=quiet, fresh=fresh, repeat_index=repeat_index)
    conclude(result, html=html, as_json=as_json)
