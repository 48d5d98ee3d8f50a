import json
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from localsus_cli.analysis import analyse
from localsus_cli.methods.contract import Predictions
from localsus_cli.reports.html.pages import write_page
from tests.estimates import beyond_planes, estimate_of, not_reached, result_of
from tests.support import NORMAL

TITLE = "</title><script>alert(1)</script> =1+1 $\\frac$"
ALL_PLOTS = {"modes", "importance", "margin", "sensitivities", "calls", "levels"}
CASES = {
    "one": ("3 - x[0]", 1, ALL_PLOTS),
    "two": ("3 - abs(x[0]) - 0.1*x[1]", 2, ALL_PLOTS),
    "eight": ("8 - sum(x)", 8, ALL_PLOTS),
    "many": ("50 - sum(x)", 300, ALL_PLOTS),
    "not-reached": ("1 + x[0]**2", 1, {"margin", "calls", "levels"}),
}
# The page allows no script, so a frame around it takes the measurements.
PROBE = """<body onload="document.body.textContent = JSON.stringify(
[...document.querySelectorAll('iframe')].map(
  ({contentDocument: page}) => ({
    title: page.querySelector('h1').firstChild.data.trim(),
    foreign: page.querySelectorAll('script, link, img, iframe, object').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    plots: [...page.querySelectorAll('figure svg')].filter(plot => plot.getBoundingClientRect().height > 50)
      .map(plot => plot.parentElement.id),
  })))">"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for name, (expression, size, _) in CASES.items():
        config = {"limit_state": {"expression": expression}, "inputs": {"x": {**NORMAL, "size": size}}}
        write_page(analyse(config, method="standard", title=TITLE, output=folder / name), folder / name)
    return folder


@pytest.mark.xdist_group("pages")
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_draws_every_plot_and_runs_nothing(pages):
    frames = [
        f'<iframe src="{name}/report.html" width={width}></iframe>' for name in CASES for width in (400, 1200)
    ]
    (pages / "probe.html").write_text(PROBE + "".join(frames))
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--allow-file-access-from-files",
    ]
    command = [
        "chromium",
        *flags,
        f"--user-data-dir={pages / 'profile'}",
        "--dump-dom",
        (pages / "probe.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    seen = json.loads(unescape(re.search(r">(\[\{.*\}\])</body>", dom)[1]))
    expected = [plots for _, _, plots in CASES.values() for _ in range(2)]
    assert [set(page.pop("plots")) for page in seen] == expected
    assert seen == [{"title": TITLE, "foreign": 0, "overflow": 0}] * len(expected)


@pytest.mark.xdist_group("pages")
@pytest.mark.parametrize("name", CASES)
def test_the_page_is_self_contained_and_holds_the_config(pages, name):
    page = (pages / name / "report.html").read_text()
    assert not re.search(r'(?:src|href)="(?!#)|url\((?!#)|@import|<script', page)
    assert CASES[name][0] in page
    assert len(page) < 1_000_000


def test_a_surrogate_and_a_lost_repeat_are_shown(tmp_path):
    generator = np.random.default_rng(0)
    failures = replace(beyond_planes(generator, [1, 1], 3.0, count=200), evaluated=np.arange(200) < 9)
    truth = generator.standard_normal(30)
    predictions = Predictions(truth + 0.3, np.full(30, 0.2), truth)
    estimate = estimate_of(1.35e-3, failures=failures, predictions=predictions, warnings=["<b>odd</b>"])
    result = result_of(estimate, not_reached(1e-2), inputs={"σ_y": NORMAL, "荷重": NORMAL})
    page = write_page(result, tmp_path).read_text(encoding="utf-8")
    for words in (
        'id="predictions"',
        'id="repeats"',
        "rests on the surrogate",
        "&lt;b&gt;odd",
        ">荷重</text>",
    ):
        assert words in page
