"""The keys of `limit_state` for a user's own model: a Python file, a command or a UM-Bridge server."""

import contextlib
import os
import re
import shlex
import urllib.parse
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from localsus_cli.config.fields import (
    Boolean,
    ConfigPath,
    Integer,
    Number,
    Paths,
    Section,
    SettingError,
    Text,
    Texts,
    base_folder,
    spelled,
    to_path,
    to_text,
)
from localsus_cli.models.tables import RowChoice
from localsus_cli.text import quoted

OnError = Literal["abort", "fail", "safe"]
Policy = Annotated[OnError, spelled(OnError, "policy")]
Protocol = Literal["stdin", "dakota"]


def _within_run(name: str) -> str:
    name = os.path.normpath(name)
    if Path(name).is_absolute() or Path(name).parts[:1] in ((), ("..",)) or "\0" in name:
        raise ValueError(
            f"{quoted(name)} is not a file in the run's fresh folder, so it could be left from another run. "
            "Give a relative name, such as result.txt."
        )
    return name


def _groups_within_first(regex: str) -> int:
    """One, and those nested in it, as in ([0-9]+(e[0-9]+)?). The shortest valid start that has any."""
    for end in (match.end() for match in re.finditer(r"\)", regex)):
        with contextlib.suppress(re.error):
            if groups := re.compile(regex[:end]).groups:
                return groups
    return 1


RunFile = Annotated[Text, AfterValidator(_within_run)]


class OutputSettings(Section):
    """Where a number is found. Without regex, key or column, it is the last non-empty line."""

    file: RunFile | None = None
    """A file that the command writes in its folder. By default, stdout."""
    regex: Text | None = None
    """A Python regex with one group around the number. The last match counts."""
    key: Text | None = None
    """A key of a JSON file, such as results.stress[0]."""
    column: Text | None = None
    """A column of a table: its name in the header, or its position counted from 1."""
    row: Annotated[RowChoice, spelled(RowChoice, "row")] = "last"
    """Which value of the column counts."""

    hints: ClassVar = {
        **dict.fromkeys(["stdout", "from", "source", "stream"], "Give 'file', or leave it out for stdout."),
        **dict.fromkeys(["json", "pointer"], "Did you mean 'key'?"),
        **dict.fromkeys(["reduce", "aggregate"], "Did you mean 'row'?"),
        **dict.fromkeys(["delimiter", "separator", "header"], "It is detected; remove the key."),
        "pattern": "Did you mean 'regex'?",
    }

    @field_validator("regex")
    @classmethod
    def _check_regex(cls, regex: str | None) -> str | None:
        try:
            groups = re.compile(regex or "").groups
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"The regex is not valid: {error}.") from None
        if groups > _groups_within_first(regex or ""):
            raise ValueError(
                f"The regex has {groups} groups. Keep the one around the number; write others as (?:...)."
            )
        return regex

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        ways = [name for name in ("regex", "key", "column") if getattr(self, name) is not None]
        if len(ways) > 1:
            raise SettingError(f"Give only one of '{ways[0]}' and '{ways[1]}'.", ways[1])
        if self.row != "last" and self.column is None:
            raise SettingError("'row' needs a 'column'.", "row")
        if self.column is not None and re.fullmatch(r"0+|-[0-9]+", self.column):
            raise SettingError("Columns are counted from 1.", "column")
        return self


class _FailureSettings(Section):
    timeout: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """Seconds after which an attempt is ended and counts as failed."""
    retries: Annotated[Integer, Field(ge=0, le=100)] = 0
    """Further attempts after a failed one."""
    on_error: Policy = "abort"
    """What a failed run means: stop the analysis, count it as structural failure, or count it as safe."""


class PythonSettings(_FailureSettings):
    python: str
    """A file and a function in it, as model.py:g. It takes a 1-D array of the inputs and returns g."""
    vectorized: Boolean = False
    """Whether the function takes an (n, d) array and returns n values."""

    @field_validator("python", mode="before")
    @classmethod
    def _make_absolute(cls, value: object, info: ValidationInfo) -> str:
        file, _, function = (part.strip() for part in to_text(value).rpartition(":"))
        if not file or not function.isidentifier():
            raise ValueError(f"{quoted(value)} must name a file and a function, as in model.py:g")
        return f"{to_path(base_folder(value, info) / Path(file).expanduser(), info)}:{function}"


class CommandSettings(_FailureSettings):
    command: list[str]
    """The program and its arguments, run with no shell in a fresh folder."""
    folder: ConfigPath = Path()
    """Where the paths in the command start. By default, the config's folder."""
    protocol: Annotated[Protocol, spelled(Protocol, "protocol")] = "stdin"
    """With dakota, the command is a Dakota analysis driver."""
    templates: Paths = Field(default_factory=list)
    """Files copied to each run's folder, with {{E}} or {{E:.6e}} replaced by values."""
    files: Paths = Field(default_factory=list)
    """Files and folders copied or linked there as they are."""
    stdin: RunFile | None = None
    """A template or file to give on stdin, in place of the line of values."""
    outputs: dict[str, OutputSettings] = Field(default_factory=dict)
    """Named numbers to read from what the command wrote."""
    responses: Texts = Field(default_factory=list)
    """Names for the values that a Dakota driver returns, in order. By default it returns g alone."""
    g: Text | None = None
    """The limit state, as an expression of outputs, responses and inputs."""
    keep_folders: Boolean = False
    """Keep the folder of every run, not only of those that failed."""

    hints: ClassVar = {
        **dict.fromkeys(["env", "environment"], "Write the command as env NAME=value ./solver"),
        **dict.fromkeys(["args", "arguments"], "Put them in 'command', after the program."),
    }

    @model_validator(mode="before")
    @classmethod
    def _default_folder(cls, data: Any, info: ValidationInfo) -> Any:
        if isinstance(data, Mapping):
            return {"folder": base_folder(data.get("command"), info), **data}
        return data

    @field_validator("command", mode="before", json_schema_input_type=str | list[str | float])
    @classmethod
    def _split(cls, value: object) -> list[str]:
        if isinstance(value, list | tuple):
            words = [to_text(word) for word in value]
        else:
            text = to_text(value)
            try:
                words = shlex.split(text)
            except ValueError as error:
                raise ValueError(f"The command can't be split into words: {str(error).lower()}.") from None
        if not words or not words[0] or any("\0" in word for word in words):
            raise ValueError("Give a program and its arguments, as in ./solver --fast")
        return words


class UmbridgeSettings(_FailureSettings):
    umbridge: Text
    """The URL of a UM-Bridge server."""
    model: Text | None = None
    """The model's name on the server. It may be left out if there is only one."""
    config: dict[str, Any] = Field(default_factory=dict)
    """Options sent to the model with each point."""
    responses: Texts = Field(default_factory=list)
    """Names for the values that the model returns, in order. By default it returns g alone."""
    g: Text | None = None
    """The limit state, as an expression of responses and inputs."""

    @field_validator("umbridge")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urllib.parse.urlsplit(url := url.strip())
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or not re.fullmatch("[!-~]+", url):
            raise ValueError(f"{quoted(url)} is not a URL such as http://localhost:4242")
        return url.rstrip("/")


ProgramSettings = PythonSettings | CommandSettings | UmbridgeSettings
