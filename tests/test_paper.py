"""The scripts behind docs/paper.md."""

import csv
import dataclasses
import re
from statistics import fmean

import pytest

from benchmarks import paper, paper_cases, paper_tables
from benchmarks.pages import with_tables
from benchmarks.paper_reference import importance_sampling
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.models.benchmarks import make_benchmark
from localsus_cli.surrogates.threads import single_thread

PAGE = paper.PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["linear", "oscillator-pca"])
def test_importance_sampling_finds_the_reference(name):
    benchmark = make_benchmark(name)
    with single_thread():
        estimate, error = importance_sampling(benchmark, 1, 5000)
    assert error < 0.04 * estimate
    assert estimate == pytest.approx(benchmark.reference, abs=3 * error)


def test_a_study_puts_our_figures_beside_the_papers(tmp_path):
    row = paper_cases.PaperRow("linear", 2, 391.6, 3.5e-5, 1.2e-5, {"samples_per_level": 200})
    (comparison,) = paper.Study(tmp_path, full=False, workers=1).compare([row], repeats=2)
    page = "before\n<!-- table: a -->\nold\n<!-- end -->\nafter"
    page = with_tables(page, {"a": paper_tables.comparison_table([comparison])})
    ours, standard = (report.summary.calls_mean for report in (comparison.published, comparison.standard))
    assert f"| `linear`, d = 2, N = 200 | {ours:.0f} | 392 | {standard:.0f} |" in page
    assert ours < standard
    assert "old" not in page and page.endswith("|\n<!-- end -->\nafter")


def test_the_page_shows_the_stored_results():
    with paper.RESULTS.open() as file:
        rows = [row for row in csv.DictReader(file) if row["example"] == "oscillator-pca"]
    calls = fmean(int(row["calls"]) for row in rows if row["method"] == "published")
    assert f"| `oscillator-pca`, d = 110 | {calls:.0f} |" in PAGE


def test_the_page_lists_every_constant_and_only_real_functions():
    assert all(f"| `{field.name}` |" in PAGE for field in dataclasses.fields(PublishedSettings))
    functions = re.findall(r"\[`(\w+)`\]\(\.\./(localsus_cli/\S+\.py)\)", PAGE)
    assert len(functions) > 7
    for name, path in functions:
        assert re.search(rf"(def|class) {name}\b", (paper.ROOT / path).read_text(encoding="utf-8"))
