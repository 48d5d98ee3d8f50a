"""What each special rule of `local` buys, by switching it off: python -m benchmarks.ablation

Runs with and without a rule get the same problems and seeds. They are kept, so the same command resumes.
"""

import argparse
import contextlib
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import seeded, unseen
from benchmarks.generator import generate
from benchmarks.ledger import Ledger, Row, add_flags
from benchmarks.pages import markdown_table, update_page

LOCAL, SURROGATES = "localsus_cli.methods.local", "localsus_cli.surrogates"
TUNING = f"{LOCAL}.tuning.TUNING"
ALL_RULES = "all rules"
NUMBERS, MOST_INPUTS = range(40, 90), 15  # more inputs would take hours
SEEDS = {"generated": 1, "islands": 20, "band-5": 4, "hidden-10": 10, "levelling-off-40": 1}
SEEDS |= {"hidden-convex-8": 16, "two-hidden-8": 16}


@dataclass(frozen=True)
class Rule:
    off: dict[str, Any]  # what takes the place of each constant or function
    kinds: tuple[str, ...] = ("generated",)


RULES = {
    "a round at the boundary, however sure the surrogate": Rule({f"{LOCAL}.plan.Plan.first_refinement": 0}),
    "a learned stretch to start projections": Rule(
        {f"{SURROGATES}.choice.learned_stretch": lambda points, _: np.eye(points.shape[1])},
        ("generated", "levelling-off-40"),
    ),
    "a mixture after the levels": Rule({f"{LOCAL}.sampler.Sampler._active_directions": lambda *_: None}),
    "centres from walks on the surrogate": Rule(
        {f"{LOCAL}.sampler.Sampler._other_centres": lambda _, __, pool: pool.points[:0]}
    ),
    "levels alone in a thin band": Rule({f"{TUNING}.thin_step_size": 0.0}, ("band-5",)),
    "probes that teach a slow descent": Rule({f"{TUNING}.slow_calls": 10**6}),
    "probes opposite known modes": Rule({f"{TUNING}.mirrors": 0}),
    "probes in hollows": Rule({f"{TUNING}.steeper": 0.0}, ("generated", "islands")),
    "probes again after a new mode": Rule({f"{TUNING}.probing_rounds": 1}, ("generated", "two-hidden-8")),
    "a walk from each surprise": Rule(
        {f"{LOCAL}.scouting.trace": lambda _, failures, __: (failures, True)}, ("generated", "hidden-10")
    ),
    "a walk from each near miss": Rule(
        {f"{LOCAL}.study.Study.near_misses": lambda _, runs, **__: np.zeros(len(runs), dtype=bool)},
        ("generated", "hidden-convex-8"),
    ),
    "a split of a branch at a crease": Rule({f"{SURROGATES}.branches.CREASE": 2.0}, ("two-hidden-8",)),
    "a branch for a hidden mode": Rule(
        {f"{SURROGATES}.learner.MOST_BRANCHES": 1}, ("generated", "hidden-10")
    ),
}


def problems_of(kind: str) -> list[str]:
    if kind != "generated":
        return [kind]
    return [f"{number:04}" for number in NUMBERS if generate(number).dimension <= MOST_INPUTS]


def measure(rule: str, problem: str, seed: int) -> dict[str, Any]:
    with contextlib.ExitStack() as stack:
        for target, stand_in in RULES[rule].off.items() if rule != ALL_RULES else ():
            stack.enter_context(patch(target, stand_in))
        return unseen.measure(problem, seed)


def table(rows: list[Row]) -> str:
    complete = {(row["problem"], row["seed"]): row for row in rows if row["rule"] == ALL_RULES}
    lines = []
    for name, rule in RULES.items():
        for kind in rule.kinds:
            problems = problems_of(kind)
            if not (off := [row for row in rows if row["rule"] == name and row["problem"] in problems]):
                continue
            on = [complete[row["problem"], row["seed"]] for row in off]
            calls = np.exp(np.log(seeded.column(off, "calls") / seeded.column(on, "calls")).mean())
            errors = (f"{seeded.error(each):.2f}" for each in (on, off))
            misses = (f"{(1 - seeded.column(each, 'covered')).sum():.0f}" for each in (on, off))
            label = name if kind == rule.kinds[0] else ""
            lines.append([label, f"{kind} ({len(off)})", f"{calls:.2f}", *map(" → ".join, (errors, misses))])
    return markdown_table(["Without", "Problems (runs)", "Calls, times", "Error", "Misses"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser)
    arguments = parser.parse_args()
    pairs = {
        (name, kind): None
        for each, rule in RULES.items()
        for kind in rule.kinds
        for name in (ALL_RULES, each)
    }
    tasks = [
        {"rule": name, "problem": problem, "seed": seed}
        for name, kind in pairs
        for problem in problems_of(kind)
        for seed in range(SEEDS[kind])[: arguments.seeds]
        if problem in (arguments.problems or [problem])
    ]
    ledger = Ledger(seeded.RESULTS / "ablation.csv", ["rule", "problem", "seed"])
    update_page("method.md", {"ablation": table(ledger.fill(measure, tasks, arguments.workers))})


if __name__ == "__main__":
    main()
