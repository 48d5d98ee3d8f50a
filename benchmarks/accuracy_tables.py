"""The tables of the accuracy benchmark. Each shows the problems that have runs."""

from statistics import mode

import numpy as np

from benchmarks.accuracy_scores import STYLES, Score, Scores
from benchmarks.pages import cost, markdown_table
from benchmarks.problems import Problem

SURROGATE_PEERS = {"pystra": "Pystra", "openturns-active": "OpenTURNS, active", "egra": "EGRA"}
PEER_RUNS = 20  # of those that are quick


def tables(problems: list[Problem], scores: Scores) -> dict[str, str]:
    shared = [each for each in problems if any((each.name, tool) in scores for tool in SURROGATE_PEERS)]
    return {
        "overall": overall_table(problems, scores),
        "few-inputs": problem_table(shared, scores, SURROGATE_PEERS),
        "others": problem_table([each for each in problems if each not in shared], scores, {}),
        "unprobed": unprobed_table(problems, scores),
    }


def answers_of(tool: str, problems: list[Problem], scores: Scores) -> dict[str, Score]:
    found = {problem.name: scores.get((problem.name, tool)) for problem in problems}
    return {name: own for name, own in found.items() if own and own.answers}


def problem_table(problems: list[Problem], scores: Scores, peers: dict[str, str]) -> str:
    def cell(peer: Score | None, own: Score) -> str:
        if peer is None:
            return ""
        text = f"{peer}, lowest {peer.lowest:.2g}" if peer.lowest < 0.5 and peer.runs < PEER_RUNS else peer
        return f"**{text}**" if peer.calls < own.calls and peer.error < own.error else str(text)

    peers = {"openturns": "OpenTURNS, subset"} | peers
    dimensions = {problem.name: problem.dimension for problem in problems}
    ours = answers_of("local", problems, scores)
    usual = mode([own.runs for own in ours.values()] or [0])
    lines = [
        [
            f"`{name}`" + f" ({own.runs} run{'s' * (own.runs > 1)})" * (own.runs != usual),
            dimensions[name],
            own,
            f"{own.coverage:.0%}",
            *(cell(scores.get((name, tool)), own) for tool in peers),
        ]
        for name, own in ours.items()
    ]
    return markdown_table(["Problem", "Inputs", f"`local`, {usual} runs", "Coverage", *peers.values()], lines)


def unprobed_table(problems: list[Problem], scores: Scores) -> str:
    lines = [[f"`{name}`", own] for name, own in answers_of("local-unprobed", problems, scores).items()]
    return markdown_table(["Problem", "`probes: 0`"], lines)


def overall_table(problems: list[Problem], scores: Scores) -> str:
    """Each tool beside `local` on the problems that both answered, since medians of other sets mislead."""
    ours, lines = answers_of("local", problems, scores), []
    for tool in ("local", "standard", "openturns", "local-unprobed", *SURROGATE_PEERS):
        theirs = {name: own for name, own in answers_of(tool, problems, scores).items() if name in ours}
        if not theirs:
            continue
        coverages = [own.coverage for own in theirs.values()]
        lines.append(
            [
                STYLES[tool][0],
                len(theirs),
                medians(list(theirs.values())),
                f"{max(own.error for own in theirs.values()):.0%}",
                "no interval" if tool == "egra" else f"{np.mean(coverages):.1%}, {min(coverages):.0%}",
                medians([ours[name] for name in theirs]) if len(theirs) < len(ours) else "",
            ]
        )
    header = ["Tool", "Problems", "Median calls (error)", "Worst error", "Coverage: mean, worst"]
    return markdown_table([*header, "`local` on the same"], lines)


def medians(scores: list[Score]) -> str:
    return cost(*np.median([(own.calls, own.error) for own in scores], axis=0))
