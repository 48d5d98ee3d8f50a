"""The two files through which Dakota talks to an analysis driver."""

import contextlib
import itertools
import math
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.models.attempts import MAX_OUTPUTS, RunFailed, TooManyOutputs, count_of, share_out
from localsus_cli.models.command.readers import number_or_nan, read_whole
from localsus_cli.text import quoted

PARAMETERS = "params.in"
RESULTS = "results.out"
ENVIRONMENT = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}
COUNTER = ".eval_id"

# A number, or what a driver prints in place of one.
_NO_LABEL = re.compile(
    r"[-+−]?(?:[.,]*[0-9][0-9.,*]*(?:[edq]?[-+]?[0-9.]*)*+|nan(?:\(.*\))?|inf(?:inity)?|\*+)", re.IGNORECASE
)
_LARGEST_INTEGER = 2**31 - 1
_MOST_TRIES = 10_000


def write_parameters(
    folder: Path,
    names: Sequence[str],
    point: Array,
    responses: Sequence[str],
    discrete: Collection[str] = (),
    evaluation_id: int = 1,
    gradient: bool = False,
) -> None:
    """`responses` has a label for each number. `discrete` names the constants too."""
    varied = [(number, name) for number, name in enumerate(names, start=1) if name not in discrete]
    request = 3 if gradient else 1  # bit 1 asks for the value, and bit 2 for the gradient
    rows = [
        (len(names), "variables"),
        *((_written(value, name in discrete), name) for name, value in zip(names, point, strict=True)),
        (len(responses), "functions"),
        *((request, f"ASV_{number}:{name}") for number, name in enumerate(responses, start=1)),
        (len(varied), "derivative_variables"),
        *((number, f"DVV_{place}:{name}") for place, (number, name) in enumerate(varied, start=1)),
        (0, "analysis_components"),
        (evaluation_id, "eval_id"),
        (0, "metadata"),
    ]
    (folder / PARAMETERS).write_bytes("".join(f"{value:>43} {tag}\n" for value, tag in rows).encode())


def _written(value: float, is_discrete: bool) -> str:
    is_integer = is_discrete and float(value).is_integer() and abs(value) <= _LARGEST_INTEGER
    return str(int(value)) if is_integer else f"{value:.16e}"


def function_labels(responses: Sequence[str], lengths: Mapping[str, int]) -> list[str]:
    """Dakota labels the entries of a field response h as h_1, h_2 and so on."""
    return [
        f"{name}_{entry}" if name in lengths else name
        for name in responses
        for entry in range(1, lengths.get(name, 1) + 1)
    ]


def next_evaluation_id(scratch: Path) -> int:
    """One that no thread, host, job or earlier start of this analysis has had.

    The count is a file's name, since renaming is atomic on file systems that have no locks.
    """
    output = scratch.absolute().parent
    counter = (output.parent if re.fullmatch("repeat-[0-9]+", output.name) else output) / COUNTER
    for _ in range(_MOST_TRIES):
        with contextlib.suppress(FileNotFoundError, StopIteration):  # another was quicker
            if not (counter.is_dir() and any(counter.iterdir())):
                _start_counter(counter)
            latest = next(entry for entry in counter.iterdir() if entry.name.isdigit())
            return int(latest.rename(counter / str(int(latest.name) + 1)).name)
    raise OSError(f"{counter} holds no count; remove it")


def _start_counter(counter: Path) -> None:
    draft = Path(tempfile.mkdtemp(prefix=counter.name, dir=counter.parent))
    (draft / "0").touch()
    shutil.copymode(counter.parent, draft)
    try:
        draft.rename(counter)  # fails if another has just made it
    except OSError:
        shutil.rmtree(draft)


def search_path(folder: Path, homes: Sequence[Path], path: str | None) -> str:
    """Dakota puts the run's folder and its own starting folder first."""
    return os.pathsep.join([str(folder), ".", *map(str, dict.fromkeys(homes)), path or os.defpath])


def read_results(path: Path, responses: Sequence[str], lengths: Mapping[str, int] | None = None) -> Outputs:
    """Raises `RunFailed` with a phrase that can follow the file's name."""
    values, order, lengths = _parse(read_whole(path, "a results file"), responses, lengths)
    return share_out([values[place][0] for place in order], responses, lengths)


def read_jacobian(
    path: Path, responses: Sequence[str], lengths: Mapping[str, int], varied: Sequence[bool]
) -> Array:
    """A row for each value of a sound results file. `varied` marks the derivative variables."""
    text = read_whole(path, "a results file")
    _, order, lengths = _parse(text, responses, lengths)
    start = re.search(r"(?<!\S)\[", text)
    before_hessians = re.split(r"\[\s*\[", text[start.start() :])[0] if start else ""
    groups = re.findall(r"\[([^\[\]]*)\]", before_hessians)
    if len(groups) != len(order):
        raise RunFailed(f"holds {len(groups)} gradients in [ ], not {len(order)}. An ASV of 3 asks for them.")
    jacobian = np.full((len(order), len(varied)), np.nan)
    for row, place, label in zip(jacobian, order, function_labels(responses, lengths), strict=True):
        numbers = [number_or_nan(word) for word in groups[place].split()]
        if len(numbers) != sum(varied) or None in numbers:
            shown = quoted(" ".join(groups[place].split()))
            raise RunFailed(f"has {shown} for {label}; expected {sum(varied)} numbers, one for each DVV.")
        row[list(varied)] = numbers
    return jacobian


def lines_of_results(
    path: Path, responses: Sequence[str], lengths: Mapping[str, int]
) -> dict[str, tuple[int, str]]:
    """The number and text of the line on which each response starts."""
    text = read_whole(path, "a results file")
    values, order, lengths = _parse(text, responses, lengths)
    starts = [values[order[count_of(responses[:index], lengths)]][1] for index in range(len(responses))]
    return {name: (line, text.split("\n")[line - 1]) for name, line in zip(responses, starts, strict=True)}


def _parse(
    text: str, responses: Sequence[str], lengths: Mapping[str, int] | None
) -> tuple[list[tuple[float, int]], list[int], Mapping[str, int]]:
    """Each value with its line, their order as responses, and the vectors' lengths."""
    if text.lstrip().lower().startswith("fail"):
        raise RunFailed(f"reports a failed run: {quoted(text.strip())}")
    values, labels = _values_and_labels(text)
    lengths = lengths or _lengths_in(labels, responses)
    wanted = function_labels(responses, lengths)
    if len(values) != count_of(responses, lengths):
        if word := next((word for word in text.split() if math.isnan(number_or_nan(word) or 0)), None):
            raise RunFailed(f"holds {quoted(word)}, which is not a finite number")
        raise RunFailed(
            f"holds {len(values)} values, not {len(wanted)}. 'responses' must name each one, in order, "
            "and 'lengths' give the size of each vector"
        )
    places = {
        label: place for place, label in enumerate(labels if sorted(labels) == sorted(wanted) else wanted)
    }
    return values, [places[label] for label in wanted], lengths


def _lengths_in(labels: list[str], responses: Sequence[str]) -> dict[str, int]:
    """Of the vectors that a driver labels as Dakota does. They may then vary from run to run."""
    known = set(labels) - set(responses)
    lengths = {
        name: next(size for size in itertools.count() if f"{name}_{size + 1}" not in known)
        for name in responses
    }
    lengths = {name: size for name, size in lengths.items() if size}
    return lengths if sorted(labels) == sorted(function_labels(responses, lengths)) else {}


def _values_and_labels(text: str) -> tuple[list[tuple[float, int]], list[str]]:
    """As for Dakota, line ends mean nothing, and any word after a value that is no number is its label."""
    values: list[tuple[float, int]] = []
    labels: list[str] = []
    may_be_label, number, counted = False, 1, 0
    for match in re.finditer(r"\S+", text):
        if (word := match[0]).startswith("["):  # gradients, which some drivers write unasked
            break
        if may_be_label and not _NO_LABEL.fullmatch(word):
            labels.append(word)
            may_be_label = False
        elif (value := number_or_nan(word)) is None:
            raise RunFailed(f"holds {quoted(word)}, which is not a finite number")
        elif len(values) == MAX_OUTPUTS:
            raise TooManyOutputs
        else:
            number += text.count("\n", counted, counted := match.start())
            values.append((value, number))
            may_be_label = True
    return values, labels
