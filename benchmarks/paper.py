"""Rebuilds the tables and figures of docs/paper.md: python -m benchmarks.paper [--full] [--workers N]

Finished cases are kept in results/paper, so the same command resumes. After a change to the method,
delete that folder.
"""

import argparse
import sys
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks import paper_cases as cases
from benchmarks import paper_tables as tables
from benchmarks.pages import update_page
from localsus_cli.cli.output.bench_grid import run_cases
from localsus_cli.errors import LocalsusError
from localsus_cli.files import write_atomically
from localsus_cli.reports.csv_tables import sweep_table
from localsus_cli.reports.plots.studies import sweep_plot
from localsus_cli.reports.report import Report
from localsus_cli.studies.bench_grid import DIMENSION, EXAMPLE, plan_sweep

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "paper.md"
IMAGES = ROOT / "docs" / "images"
RESULTS = ROOT / "benchmarks" / "paper_results.csv"


@dataclass
class Study:
    folder: Path
    full: bool
    workers: int
    reports: dict[str, Report] = field(default_factory=dict)

    def run(self, fixed: dict[str, object], lists: dict[str, list[object]], repeats: int) -> list[Report]:
        repeats = cases.REPEATS if self.full else repeats
        settings = {"method": "published", "repeats": repeats, "workers": self.workers, **fixed}
        folder = self.folder / f"{repeats}-repeats"
        reports = run_cases(plan_sweep(settings, lists, folder), folder, quiet=False)
        for report in reports:
            # The first repeats of a longer run are the same runs, so the table lists only the longest.
            name = Path(report.config["output"]).name
            self.reports[name] = max(self.reports.get(name, report), report, key=lambda kept: len(kept.runs))
        return reports

    def compare(self, rows: list[cases.PaperRow], repeats: int) -> list[tables.Comparison]:
        methods: dict[str, list[object]] = {"method": ["published", "standard"]}
        return [tables.Comparison(row, *self.run(row.overrides, methods, repeats)) for row in rows]


def build_tables(study: Study) -> dict[str, str]:
    low = study.compare(cases.LOW_DIMENSION, cases.REPEATS)
    high = study.compare(cases.HIGH_DIMENSION, cases.REPEATS)
    quadratic = study.run(
        {"published.surrogate": "quadratic"}, {EXAMPLE: [*cases.PLANE_EXAMPLES]}, cases.REPEATS
    )
    feedback: dict[str, list[object]] = {"published.train_on_predictions": [False, True]}
    experiment = {
        name: study.run({EXAMPLE: "linear", DIMENSION: 100, **settings}, feedback, cases.EXPERIMENT_REPEATS)
        for name, settings in cases.EXPERIMENT.items()
    }
    costly = study.compare(cases.COSTLY if study.full else cases.REDUCED_COSTLY, cases.COSTLY_REPEATS)
    return {
        "low-dimension": tables.comparison_table(low),
        "high-dimension": tables.comparison_table(high),
        "purposes": tables.purpose_table([row.published for row in low + high]),
        "quadratic": tables.quadratic_table(quadratic),
        "experiment": tables.experiment_table(experiment),
        "costly": tables.comparison_table(costly),
    }


def build_figures(study: Study) -> dict[str, bytes]:
    examples: dict[str, list[object]] = {EXAMPLE: [*cases.PLANE_EXAMPLES]}
    grid = cases.FULL_GRID if study.full else cases.REDUCED_GRID
    sweeps: dict[str, dict[str, list[object]]] = {
        "paper-error-calls.png": {**examples, "method": ["standard", "published"], **grid},
        "paper-gamma.png": {**examples, "published.gamma_t": cases.GAMMA_T},
    }
    return {name: sweep_plot(study.run({}, lists, cases.FIGURE_REPEATS)) for name, lists in sweeps.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--full", action="store_true", help="the paper's whole grids, with 20 repeats everywhere"
    )
    parser.add_argument("--workers", type=int, default=1, help="repeats to run at once")
    arguments = parser.parse_args()
    study = Study(ROOT / "results" / "paper", arguments.full, arguments.workers)
    built = build_tables(study)
    for name, image in build_figures(study).items():
        write_atomically(IMAGES / name, image)
    write_atomically(RESULTS, sweep_table(list(study.reports.values())))
    update_page(PAGE.name, built)


if __name__ == "__main__":
    try:
        main()
    except LocalsusError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
