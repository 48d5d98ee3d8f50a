"""The page as a reviewer gets it: in a browser, and on paper."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest
import yaml

from localsus_cli.analysis import analyse
from localsus_cli.reports.html.pages import settings_text, write_page
from tests.estimates import estimate_of, result_of
from tests.support import NORMAL

ODD = "<img src=x onerror=f()> $\\frac$ & P_F"
LABELS = {"unit": ODD, "description": ODD * 4, "characteristic": {"quantile": 0.95}}
LONG = "thickness_of_the_wall_in_segment_{}"
CASES = {
    "two": (
        {"expression": "0.012 - abs(a + b - 50)"},
        dict.fromkeys("ab", NORMAL | LABELS | {"mean": 25, "std": 0.002}),
    ),
    "ten": (
        {"expression": {f"limit_{i}": f"330000 - x0 - 0.2*x{i}*[1, 0.9]" for i in range(3, 10)}},
        {f"x{i}": {"distribution": "gumbel", "mean": 1.5e5, "cov": 0.2, "unit": "N"} for i in range(10)},
    ),
    "hundred": (
        {"expression": "14 - " + " - ".join(f"{3 / (i + 1)}*{LONG.format(i)}" for i in range(100))},
        {LONG.format(i): NORMAL for i in range(100)},
    ),
}
# The page allows no script, so a frame around it takes the measurements.
PROBE = """<script>
const clash = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
  && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
const faults = svg => [...svg.querySelectorAll('text')].flatMap((one, index, all) => all.slice(0, index)
  .filter(other => clash(one.getBoundingClientRect(), other.getBoundingClientRect()))
  .map(other => one.textContent + ' | ' + other.textContent));
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll('iframe')].map(
  ({contentDocument: page}) => ({
    first: page.body.innerText.trim().split('\\n')[0],
    foreign: page.querySelectorAll('script, img').length,
    wide: [...page.querySelectorAll('html, .scroll')].some(box => box.scrollWidth > box.clientWidth),
    overlaps: [...page.querySelectorAll('svg')].flatMap(faults),
  })));
</script>"""
PRINTED_WIDTH = 970  # A4 less its margins, at the zoom of the print style

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
pytestmark = pytest.mark.xdist_group("layout")


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layout")
    for name, (limit_state, inputs) in CASES.items():
        config = {"limit_state": limit_state, "inputs": inputs, "method": "standard", "target_beta": 6}
        write_page(analyse(config, output=folder / name), folder / name)
    return folder


def chromium(folder, *arguments):
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
    ]
    flags = ["--headless", "--disable-gpu", *quiet, *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["chromium", *flags, f"--user-data-dir={folder / 'profile'}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout


@needs_chromium
def test_the_verdict_comes_first_and_no_label_overlaps_another(pages):
    frames = [f'<iframe src="{name}/report.html" width={PRINTED_WIDTH}></iframe>' for name in CASES]
    (pages / "probe.html").write_text(PROBE + "".join(frames))
    dom = chromium(pages, "--allow-file-access-from-files", "--dump-dom", (pages / "probe.html").as_uri())
    expected = {"first": "The design fails its target", "foreign": 0, "wide": False, "overlaps": []}
    assert json.loads(unescape(re.search(r">(\[\{.*\}\])</body>", dom)[1])) == [expected] * len(CASES)


@needs_chromium
def test_it_prints_on_a4(pages):
    paper = pages / "two.pdf"
    chromium(pages, f"--print-to-pdf={paper}", "--no-pdf-header-footer", (pages / "two/report.html").as_uri())
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", paper.read_bytes())
    assert set(sizes) <= {(b"594", b"841"), (b"595", b"841")}
    assert 2 <= len(sizes) <= 4


def test_the_page_is_in_a_reviewers_order_and_labels_stay_text(pages):
    text = unescape(
        re.sub(r"<style.*?</style>|<[^>]*>", "", (pages / "two/report.html").read_text(), flags=re.S)
    )
    order = [
        "fails its target",
        "ppm",
        "Criterion",
        "What drives",
        "Partial factors",
        "Inputs",
        "The evidence",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert ODD in text
    assert "25.006" in text  # not 25.01, which is two standard deviations away


def test_the_date_is_that_of_the_analysis(tmp_path):
    result = result_of(estimate_of(0.1), estimate_of(0.1))
    for entry, day in zip(result.evidence["repeats"], ("2020-02-03", "2020-01-05"), strict=True):
        entry["finished"] = day
    assert "on 2020-02-03" in write_page(result, tmp_path).read_text()


@pytest.mark.parametrize(
    ("method", "used", "unused"),
    [
        ("local", "target_cov", "published"),
        ("monte-carlo", "target_cov", "p0"),
        ("published", "published", "target_cov"),
    ],
)
def test_only_the_settings_that_the_method_used_are_listed(method, used, unused):
    config = result_of(estimate_of(0.1), method=method).report["config"]
    listed = yaml.safe_load(settings_text(config))
    assert (used in listed, unused in listed, "cluster" in listed) == (True, False, False)
    assert result_of(estimate_of(0.1), **listed).report["config"] == config
