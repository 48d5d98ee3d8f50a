"""From a YAML file or a mapping, and the settings laid over it, to a validated `Config`."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from localsus_cli.config.document import MAX_DEPTH, TOO_DEEP, Origin, parse_document, read_scalar, read_text
from localsus_cli.config.fields import CommandLineText, KeyPath, SettingError, to_number
from localsus_cli.config.model.section import BenchmarkSettings
from localsus_cli.config.settings import Config
from localsus_cli.errors import ConfigError
from localsus_cli.text import quoted

_OWN_FLAGS = {
    "method": "--method",
    "seed": "--seed",
    "repeats": "--repeats",
    "workers": "--workers",
    "output": "--output",
    "limit_state.benchmark": "--example",
    "limit_state.dimension": "--dimension",
}
_ALTERNATIVES = (("std", "cov"), ("loc", "location"), ("maximum_of", "minimum_of"), ("quantile", "value"))
_SAME_OUTSIDE_INPUTS: dict[KeyPath, tuple[str, ...]] = {  # by the section, and the depth in it
    ("targets", 2): ("beta", "pf"),
    ("design", 1): ("minimise", "minimize"),
}
_TARGETS = ("target_beta", "target_pf")
_SEVERAL_NUMBERS = re.compile(r"[-+0-9.eE% ]+([,:][-+0-9.eE% ]+)+")

_MOST_ERRORS_SHOWN = 5
_BOUNDS = {"gt": "greater than", "ge": "at least", "lt": "less than"}
_EXPECTED = {
    **dict.fromkeys(["dict_type", "model_type", "dataclass_type"], "keys with values (key: value)"),
    **dict.fromkeys(["list_type", "tuple_type"], "a list, such as [a, b]"),
    "string_type": "text",
}


def sweep_hint(overrides: Mapping[str, object], message: str) -> str:
    """For the message about a flag that was given several numbers."""
    for key, given in overrides.items():
        if (
            isinstance(given, str)
            and _SEVERAL_NUMBERS.fullmatch(given)
            and message.startswith(f"--set {key}=")
        ):
            values = given.replace(" ", "")
            return f" To compare several values, run: localsus sweep CONFIG --vary {key}={values}"
    return ""


def apply_overrides(data: dict[str, Any], overrides: Mapping[str, object], origin: Origin) -> None:
    """Set each dotted key in `data`. Text is read as a YAML value, and `null` restores the default."""
    # A target that is given here takes the place of the file's, in either form.
    if any(overrides.get(key) not in (None, "null") for key in _TARGETS):
        for key in _TARGETS:
            data.pop(key, None)
    for key, given in overrides.items():
        flag = f"--set {key}={quoted(given)[1:-1]}"
        if key in _OWN_FLAGS:
            flag = f"{_OWN_FLAGS[key]} (or --set {key})"
        value = _read(given, flag) if isinstance(given, str) and key != "output" else given
        origin.flags |= dict.fromkeys(_assign(data, key, _marked(value), flag), flag)


def _read(text: str, flag: str) -> Any:
    # Only brackets and quotes go to the YAML parser, so that a `#` or `: ` in plain text is kept.
    text = text.strip()
    if text[:1] in ("[", "{") or (len(text) > 1 and text[0] == text[-1] and text[0] in "'\""):
        return parse_document(Origin(flag, text))
    if not text:
        raise ConfigError(f"{flag}: The value is empty. To restore the default, give null.")
    return read_scalar(text)


def _marked(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _marked(value.tolist())
    if isinstance(value, Mapping):
        return {key: _marked(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_marked(item) for item in value]
    return CommandLineText(value) if isinstance(value, str | Path) else value


def _assign(data: dict[str, Any], key: str, value: Any, flag: str) -> list[KeyPath]:
    """Returns the key's path, and those of the sections that had to be made for it."""
    parts = key.strip().replace("[", ".").replace("]", "").split(".")
    if not all(parts):
        raise ConfigError(f"{flag}: Give a key such as seed or inputs.R.mean.")
    if parts[0] == "inputs" and parts[2:3] == ["quantiles"] and parts[3:]:
        parts[3:] = [".".join(parts[3:])]  # 0.05 and 2.5% hold a point
    holder: Any = data
    path: KeyPath = ()
    made = []
    for part in parts[:-1]:
        path += (step := _step(holder, part, path, flag),)
        if isinstance(holder, dict) and holder.get(step) is None:
            holder[step] = {}
            made.append(path)
        holder = holder[step]
    step = _step(holder, parts[-1], path, flag)
    if (
        path[:1] in (("inputs",), ("targets",), ("design",))
        and isinstance(holder, dict)
        and value is not None
    ):
        for other in _replaced(holder, str(step), path):
            del holder[other]
    holder[step] = value
    if value is None and isinstance(holder, dict):
        del holder[step]
    return [*made, (*path, step)]


def _replaced(holder: dict[str, Any], key: str, path: KeyPath) -> list[str]:
    """The keys of an input that say the same as `key` in another way."""
    if path[0] != "inputs":
        same = _SAME_OUTSIDE_INPUTS.get((path[0], len(path)), ())
        return [other for other in same if key in same and other != key and other in holder]
    if path[2:] == ("quantiles",):
        with contextlib.suppress(ValueError):
            return [other for other in holder if to_number(other) == to_number(key)]
    return [
        other for keys in _ALTERNATIVES if key in keys for other in keys if other in holder and other != key
    ]


def _step(holder: object, part: str, path: KeyPath, flag: str) -> str | int:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise ConfigError(f"{flag}: '{path[-1]}' is a single value and has no key {quoted(part)}.")
    if part not in map(str, range(len(holder))):
        raise ConfigError(
            f"{flag}: '{path[-1]}' is a list of {len(holder)}; give a position, counted from 0."
        )
    return int(part)


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, object] | None = None
) -> Config:
    """Read and validate a config, with dotted keys overridden. Raises `ConfigError`.

    Paths in a file start at its folder; those in a mapping or an override, at the working directory.
    """
    if isinstance(source, Mapping):
        origin, folder, name = Origin("config"), Path.cwd(), None
        data = _plain(source)
    else:
        path = Path(source)
        origin, folder, name = Origin(str(path), read_text(path)), path.absolute().parent.resolve(), path.stem
        data = parse_document(origin)
    if not isinstance(data, dict):
        cause = (
            "The file is empty." if data is None else "Expected keys with values, such as limit_state: ..."
        )
        raise ConfigError(origin.explain((), f"{cause} For a starter config, run: localsus init"))
    apply_overrides(data, overrides or {}, origin)
    try:
        config = Config.model_validate(data, context={"folder": folder, "origin": origin})
    except ValidationError as error:
        raise ConfigError(_explain(error, origin, overrides or {})) from None
    return _with_derived_defaults(config, name)


def _with_derived_defaults(config: Config, name: str | None) -> Config:
    derived: dict[str, object] = {}
    if isinstance(config.limit_state, BenchmarkSettings):
        derived["reference"] = config.reference or config.limit_state.build().reference
        name = name or config.limit_state.benchmark
    if name and "output" not in config.model_fields_set:
        derived["output"] = config.output.parent / name
    return config.model_copy(update=derived)


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy that overrides may change, in the types that YAML gives."""
    if depth > MAX_DEPTH:
        raise ConfigError(f"config: {TOO_DEEP}")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _explain(failure: ValidationError, origin: Origin, overrides: Mapping[str, object]) -> str:
    messages = list(dict.fromkeys(origin.explain(*_describe(error)) for error in failure.errors()[:100]))
    messages = [message + sweep_hint(overrides, message) for message in messages]
    more = ["More mistakes follow these."] if len(messages) > _MOST_ERRORS_SHOWN else []
    return "\n".join(messages[:_MOST_ERRORS_SHOWN] + more)


def _describe(error: Mapping[str, Any]) -> tuple[KeyPath, str]:
    path, kind, details, value = error["loc"], error["type"], error.get("ctx", {}), error["input"]
    if path[:1] == ("inputs",):  # a scipy family's shapes are written beside its other keys
        path = tuple(part for index, part in enumerate(path) if part != "shapes" or index != 2)
    if cause := details.get("error"):
        return path + (cause.path if isinstance(cause, SettingError) else ()), str(cause)
    if kind == "missing":
        return path[:-1], f"Missing key '{path[-1]}'."
    if "le" in details:
        return path, f"{quoted(value)} is over the limit of {details['le']:,.15g}."
    for bound, words in _BOUNDS.items():
        if bound in details:
            return path, f"Must be {words} {details[bound]:g}, not {quoted(value)}."
    found = {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(value)) or quoted(value)
    if kind in _EXPECTED:
        return path, f"Expected {_EXPECTED[kind]}, but found {found}."
    return path, f"{error['msg']}; found {found}."
