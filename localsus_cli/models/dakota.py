"""The two files through which Dakota talks to an analysis driver."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.outputs import WINDOW_BYTES, read_number
from localsus_cli.text import decode_text, quoted

PARAMETERS = "params.in"
RESULTS = "results.out"
ENVIRONMENT = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}

_evaluation_ids = itertools.count(1)


def write_parameters(folder: Path, names: Sequence[str], point: Array, responses: Sequence[str]) -> None:
    rows = [
        (len(names), "variables"),
        *((f"{value:.16e}", name) for name, value in zip(names, point, strict=True)),
        (len(responses), "functions"),
        *((1, f"ASV_{number}:{name}") for number, name in enumerate(responses, start=1)),
        (len(names), "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(names, start=1)),
        (0, "analysis_components"),
        (next(_evaluation_ids), "eval_id"),
        (0, "metadata"),
    ]
    (folder / PARAMETERS).write_bytes("".join(f"{value:>43} {tag}\n" for value, tag in rows).encode())


def read_results(path: Path, responses: Sequence[str]) -> dict[str, float]:
    """Raises `RunFailed` with a phrase that can follow the file's name."""
    with path.open("rb") as file:
        text = decode_text(file.read(WINDOW_BYTES)).strip()
    if text.lower().startswith("fail"):
        raise RunFailed(f"reports a failed run: {quoted(text)}")
    values, labels = _values_and_labels(text)
    if len(values) != len(responses):
        raise RunFailed(
            f"holds {len(values)} values, not {len(responses)}. 'responses' must name each one, in order"
        )
    by_name = dict(zip(labels if sorted(labels) == sorted(responses) else responses, values, strict=True))
    return {name: by_name[name] for name in responses}


def _values_and_labels(text: str) -> tuple[list[float], list[str]]:
    values: list[float] = []
    labels: list[str] = []
    for line in text.split("\n"):
        may_be_label = False
        for word in line.split():
            if word.startswith("["):  # gradients, which some drivers write unasked
                return values, labels
            if may_be_label and word[0] not in "+-.*0123456789" and word.lower() not in ("nan", "inf"):
                labels.append(word)
                may_be_label = False
            else:
                values.append(read_number(word, "holds"))
                may_be_label = True
    return values, labels
