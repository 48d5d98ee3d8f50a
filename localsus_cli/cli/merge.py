"""`localsus merge`: combine the jobs of an array."""

from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.cli import options
from localsus_cli.errors import ConfigError


def merge(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...", help="The jobs' output folders, or the one that holds their repeat-I."
        ),
    ],
    output: options.Output = None,
    html: options.Html = False,
    as_json: options.Json = False,
) -> None:
    """Combine repeats that ran as separate jobs."""
    from localsus_cli.cli.output.summary import conclude
    from localsus_cli.reports.files import blaming_damage, write_reports
    from localsus_cli.reports.merge import find_jobs, merge_jobs

    jobs = find_jobs(folders)
    target = (output or _default_output(jobs)).resolve()
    if any(job.resolve() == target for job in jobs):
        raise ConfigError(f"Merging into {target} would overwrite that job's report. Give another --output.")
    with blaming_damage("one of the jobs' folders"):
        result = merge_jobs(jobs, target)
        write_reports(result, target)
    conclude(result, html=html, as_json=as_json)


def _default_output(jobs: list[Path]) -> Path:
    """For an array, the folder that a single job would have used."""
    from localsus_cli.files import job_folders

    parent = jobs[0].resolve().parent
    return parent if {job.resolve() for job in jobs} <= set(job_folders(parent)) else Path("results/merged")
