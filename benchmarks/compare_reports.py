"""Shows that a change leaves the results alone: runs fixed-seed cases with two checkouts, and compares them.

    python -m benchmarks.compare_reports ../last-release [--cases sweep,solve] [--cache FOLDER]

Every JSON, journal and CSV file and all that is printed must be equal, but for times, paths, versions and
the `diagnostics` keys. Changes of `reliable` and of verdicts are listed apart, for a person to judge.
"""

import argparse
import csv
import difflib
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import compare_cases

ROOT = Path(__file__).parent.parent
IGNORED_KEY = re.compile(r"diagnostics|localsus_version|.*seconds.*|time|started|updated|pid|host|sitting")
JUDGEMENT = re.compile(r"[^:]*( reliable\b| verdict\b|: [+-] Verdict)")
MASKS = {
    r"127\.0\.0\.1:\d+": "<server>",
    r"process \d+ on \S+": "<process>",
    r'"output": "[^"]*localsus-\w+"': '"output": "<temporary>"',
    r"(work|check)/[\w.-]+": r"\1/<run>",
    r"\b[\d.]+ (s|ms|min)\b": "<time>",
}
SHOWN = 8
ABSENT = "<absent>"


def run_cases(checkout, folder, names):
    if names:
        print(f"Running {checkout} into {folder}", file=sys.stderr)
        single_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        # Wide, so that no path is wrapped before it is masked.
        environment = os.environ | single_thread | {"PYTHONPATH": str(checkout), "COLUMNS": "1000"}
        subprocess.run(
            [sys.executable, "-P", compare_cases.__file__, folder, *names], env=environment, check=True
        )


def content(path, case_folder):
    """What is compared of a file."""
    text = path.read_text(encoding="utf-8-sig").replace(str(case_folder), "<case>")
    for pattern, mask in MASKS.items():
        text = re.sub(pattern, mask, text)
    in_any_order = "two-workers" in path.parts
    if in_any_order:
        text = re.sub(r'"digest": ?"\w+"', '"digest": null', text)
    if path.suffix == ".json":
        return json.loads(text)
    if path.suffix == ".txt":
        return text
    if path.suffix == ".csv":
        rows = list(csv.DictReader(text.splitlines()))
    else:
        rows = [json.loads(line) for line in text.splitlines()]
    if in_any_order:
        rows.sort(key=lambda row: str(row.get("inputs", row.get("a", ""))))
    return rows


def contents(folder):
    paths = [path for suffix in ("json", "jsonl", "csv", "txt") for path in folder.rglob(f"*.{suffix}")]
    return {
        str(path.relative_to(folder)): content(path, folder)
        for path in sorted(paths)
        if not {"work", "check"} & set(path.relative_to(folder).parts)
    } | {str(path.relative_to(folder)): "drawn" for path in folder.rglob("*.png")}


def differences(old, new, place=""):
    """Yields a line for each difference between two JSON values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if not IGNORED_KEY.fullmatch(key):
                yield from differences(old.get(key, ABSENT), new.get(key, ABSENT), f"{place} {key}")
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{place}: {len(old)} entries -> {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(old, str) and isinstance(new, str) and "\n" in old:
        lines = difflib.ndiff(*([" ".join(line.split()) for line in text.split("\n")] for text in (old, new)))
        yield from (f"{place}: {line}" for line in lines if line[0] in "+-")
    elif repr(old) != repr(new):
        yield f"{place}: {old!r:.300} -> {new!r:.300}"


def compare(old, new):
    """The differences of one case, and apart from them its changed judgements."""
    if unfinished := [folder for folder in (old, new) if not (folder / "finished").exists()]:
        return [f" did not finish in {folder}" for folder in unfinished], []
    lines = list(differences(contents(old), contents(new)))
    judgements = [line for line in lines if JUDGEMENT.match(line)]
    return [line for line in lines if line not in judgements], judgements


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("old", type=Path, help="the checkout to compare with")
    parser.add_argument("--new", type=Path, default=ROOT, help="default: this checkout")
    parser.add_argument("--cases", default=",".join(compare_cases.CASES), help="default: %(default)s")
    parser.add_argument("--cache", type=Path, help="keeps the old side's results for the next time")
    parser.add_argument("--all", action="store_true", help=f"show more than {SHOWN} differences of a case")
    options = parser.parse_args()
    names = options.cases.split(",")
    if unknown := set(names) - set(compare_cases.CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    for checkout in (options.old, options.new):
        if not (checkout / "localsus_cli").is_dir():
            parser.error(f"{checkout} is not a checkout of localsus")

    folder = Path(tempfile.mkdtemp(prefix="compare-reports-")).resolve()
    old, new = folder / "old", folder / "new"
    if options.cache:
        recipe = Path(compare_cases.__file__).read_bytes() + bytes(options.old.resolve())
        old = options.cache.resolve() / hashlib.sha256(recipe).hexdigest()[:12]
    run_cases(options.old.resolve(), old, [name for name in names if not (old / name / "finished").exists()])
    run_cases(options.new.resolve(), new, names)

    results = {name: compare(old / name, new / name) for name in names}
    for name, (lines, _) in results.items():
        print(f"{name}: {f'{len(lines)} differences' if lines else 'equal'}")
        print(*(f"   {line}\n" for line in lines[: None if options.all else SHOWN]), sep="", end="")
    judgements = [f"    {name}{line}" for name, (_, lines) in results.items() for line in lines]
    print("Changes of `reliable` and of verdicts:", *judgements or ["    none"], sep="\n")
    print(f"The files are in {old} and {new}.")
    return any(lines for lines, _ in results.values())


if __name__ == "__main__":
    sys.exit(main())
