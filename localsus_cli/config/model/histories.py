"""From the key `histories`, or without it, to a model's loads in time. Raises `SettingError`."""

from collections.abc import Collection

from localsus_cli.config.fields import SettingError
from localsus_cli.config.model.keys import HistorySettings
from localsus_cli.evaluation.runs import HistoryNames, Signature
from localsus_cli.inputs.joint import Inputs
from localsus_cli.text import name_hint, quoted

_KEY = "limit_state", "histories"


def find_histories(
    written: HistorySettings | bool | None, inputs: Inputs, signature: Signature
) -> HistoryNames | None:
    if written is False:
        return None
    stated = written if isinstance(written, HistorySettings) else HistorySettings()
    given = {*signature.columns()}
    vectors = [
        each.name
        for each in inputs.variables
        if each.size and (each.is_random or each.is_derived) and inputs.spans[each.name][0] in given
    ]
    _check_names(stated.load, vectors, "load", "a random vector that the model is given")
    _check_names(stated.outputs, signature.returned, "outputs", "an output of the model")
    loads = list(dict.fromkeys(stated.load)) or [name for name in inputs.histories if name in vectors]
    if not loads:
        if written:
            raise SettingError("The model is given no process. Name its load, as in {load: ground}.", *_KEY)
        return None
    sizes = {name: len(inputs.spans[name]) for name in loads}
    if stated.load and len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size:,}" for name, size in sizes.items())
        raise SettingError(f"The loads need the same number of steps, but {found}.", *_KEY, "load")
    longest = tuple(name for name in loads if sizes[name] == max(sizes.values()))
    return HistoryNames(longest, tuple(dict.fromkeys(stated.outputs)))


def _check_names(names: list[str], known: Collection[str], key: str, what: str) -> None:
    for name in names:
        if name not in known:
            hint = name_hint(name, known) if known else "It has none."
            raise SettingError(f"{quoted(name)} is not {what}. {hint}", *_KEY, key)
