"""The keys of `limit_state`: the criteria, the outputs, and those of a Python file, a command or a server."""

import contextlib
import os
import re
import shlex
import urllib.parse
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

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
    to_boolean,
    to_path,
    to_text,
)
from localsus_cli.models.command.readers import RowChoice
from localsus_cli.text import quoted

MAX_CRITERIA = 2000

OnError = Literal["abort", "fail", "safe"]
Policy = Annotated[OnError, spelled(OnError, "policy")]
Protocol = Literal["stdin", "dakota"]

Lengths = dict[Text, Annotated[Integer, Field(ge=1, le=1_000_000)]]


def _read_criteria(value: object) -> str | dict[str, str]:
    if isinstance(value, list | tuple):
        raise ValueError(
            "Expected an expression or named criteria, but found a list. Give each a line such as "
            "yield: fy - stress, with no dash. Put an expression that starts with [ in quotes."
        )
    if not isinstance(value, Mapping):
        return to_text(value)
    if not 0 < len(value) <= MAX_CRITERIA:
        raise ValueError(f"Give 1 to {MAX_CRITERIA:,} criteria, not {len(value):,}. More fit in a vector.")
    criteria = {}
    for name, text in value.items():
        try:
            criteria[to_text(name)] = to_text(text)
        except ValueError as error:
            raise SettingError(str(error), str(name)) from None
    return criteria


CriteriaText = Annotated[
    str | dict[str, str],
    PlainValidator(_read_criteria, json_schema_input_type=str | float | dict[str, str | float]),
]


class SystemKey(Section):
    system: Text = "any"
    """Which named criteria must fail: any, all, or a formula such as a and (b or atleast(2, c, d, e))."""

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A report lists these only where they mean something."""
        idle: dict[str, object] = {"system": "any", "model_inputs": None, "files": [], "unwatched": []}
        idle["histories"] = None
        return {key: value for key, value in dump(self).items() if key not in idle or value != idle[key]}


class HistorySettings(Section):
    load: Texts = Field(default_factory=list)
    """The vector inputs that hold a load at each step. Default: the processes."""
    outputs: Texts = Field(default_factory=list)
    """The outputs that the load drives. Default: all that have as many entries."""


def _read_histories(value: object) -> object:
    return value if value is None or isinstance(value, Mapping | HistorySettings) else to_boolean(value)


class CriteriaKeys(SystemKey):
    """For a model that returns outputs."""

    responses: Texts = Field(default_factory=list)
    """Names for the values that the model returns, in order. By default it returns g alone."""
    g: CriteriaText | None = None
    """The limit state as an expression of outputs and inputs, or several by name."""
    model_inputs: Texts | None = None
    """The inputs that the model is given. The others enter g alone, and cost no run."""
    files: Paths = Field(default_factory=list)
    """Files and folders that the model reads. Once one has changed, its earlier runs are not trusted."""
    unwatched: Paths = Field(default_factory=list)
    """Files and folders that the model opens or names, and whose changes don't alter its results."""
    histories: Annotated[HistorySettings | bool | None, BeforeValidator(_read_histories)] = None
    """Which outputs are histories that a load drives, step by step. With false, none is taken for one."""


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
    """A Python regex with one group around the number. By default the last match counts."""
    key: Text | None = None
    """A key of a JSON file, such as results.stress[0]. A list is a vector."""
    column: Text | None = None
    """A column of a table: its name in the header, or its position counted from 1."""
    row: Annotated[RowChoice, spelled(RowChoice, "row")] = "last"
    """Which value of a column, or match of a regex, counts. With all, the output is a vector."""
    table: Text | None = None
    """For a column in a file of several tables: words from the title of the one that is meant."""
    step: Annotated[Integer, Field(ge=1)] | None = None
    """In the results of CalculiX or Abaqus: the only step to read, counted from 1."""
    mode: Annotated[Integer, Field(ge=1)] | None = None
    """There, the mode whose shape or eigenvalue is meant. Without it, no mode shape is read."""

    hints: ClassVar = {
        **dict.fromkeys(["stdout", "from", "source", "stream"], "Give 'file', or leave it out for stdout."),
        **dict.fromkeys(["json", "pointer"], "Did you mean 'key'?"),
        **dict.fromkeys(["reduce", "aggregate"], "Did you mean 'row'?"),
        **dict.fromkeys(["delimiter", "separator", "header"], "It is detected; remove the key."),
        "pattern": "Did you mean 'regex'?",
        **dict.fromkeys(["set", "nset", "elset", "time"], "Give it in 'table', as in table: set TIP time 1"),
    }

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        idle = [(key, None) for key in ("table", "step", "mode")]
        return {key: value for key, value in dump(self).items() if (key, value) not in idle}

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
        if self.row != "last" and self.key is not None:
            raise SettingError("A JSON list is read whole. Remove 'row'; g can take its max(...).", "row")
        if self.table is not None and (self.column is None or not self.table.strip()):
            raise SettingError("'table' needs words from a title, and a 'column'.", "table")
        if (self.step or self.mode) and self.column is None and self.regex is None:
            key = "step" if self.step else "mode"
            raise SettingError(f"'{key}' needs a 'column' or a 'regex'.", key)
        if self.column is not None and re.fullmatch(r"0+|-[0-9]+", self.column):
            raise SettingError("Columns are counted from 1.", "column")
        return self


class LogSettings(Section):
    """What tells a sound run from a failed one. A pattern is plain text or a regex, in any case."""

    require: Texts = Field(default_factory=list)
    """Patterns that must each be in a log."""
    forbid: Texts | None = None
    """Patterns that must be in none. With [], not even the errors of ngspice and CalculiX fail a run."""
    files: Texts = Field(default_factory=list)
    """The logs. By default stdout, stderr, *.log and new files that the command names."""

    hints: ClassVar = {
        **dict.fromkeys(["must", "must_have", "contains", "success"], "Did you mean 'require'?"),
        **dict.fromkeys(["must_not", "must_not_have", "error", "errors", "fail"], "Did you mean 'forbid'?"),
    }

    @field_validator("require", "forbid")
    @classmethod
    def _refuse_blank(cls, patterns: list[str] | None) -> list[str] | None:
        if not all(map(str.strip, patterns or ())):
            raise ValueError("An empty pattern would match every log.")
        return patterns

    @field_validator("files")
    @classmethod
    def _check_files(cls, names: list[str]) -> list[str]:
        return list(map(_within_run, names))


class TryAgainSettings(Section):
    """Failures that say nothing about the point, such as a licence server that has no seat."""

    exit_codes: Annotated[
        list[Annotated[Integer, Field(ge=1, le=255)]],
        BeforeValidator(
            lambda value: value if isinstance(value, list | tuple) else [value],
            json_schema_input_type=list[int] | int,
        ),
    ] = Field(default_factory=list)
    """The exit codes of a command that mean "try again"."""
    messages: Texts = Field(default_factory=list)
    """Words, in any case, that mean the same in a failed run's logs, exception or answer."""
    patience: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    """Seconds to keep trying before the analysis stops. By default 600, or 60 for a server."""

    @field_validator("messages")
    @classmethod
    def _refuse_blank(cls, messages: list[str]) -> list[str]:
        if not all(map(str.strip, messages)):
            raise ValueError("An empty message would match every failed run.")
        return messages


class _FailureSettings(CriteriaKeys):
    timeout: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """Seconds after which an attempt is ended and counts as failed."""
    retries: Annotated[Integer, Field(ge=0, le=100)] = 0
    """Further attempts after a failed one."""
    on_error: Policy = "abort"
    """What a failed run means: stop the analysis, count it as structural failure, or count it as safe."""
    try_again: TryAgainSettings = Field(default_factory=TryAgainSettings)
    """Which failures are waited out, and never count as failed runs."""
    gradient: Boolean = False
    """Whether the model also gives the derivatives of its outputs by its inputs."""

    rare: ClassVar = {
        "system",
        "model_inputs",
        "try_again",
        "lengths",
        "check_exit_code",
        "gradient",
        "log",
        "files",
        "unwatched",
    }

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A report lists the rarer keys only where they were changed, so that reports stay comparable."""
        fields = {key: field for key, field in type(self).model_fields.items() if key in self.rare}
        idle = [
            key for key in fields if getattr(self, key) == fields[key].get_default(call_default_factory=True)
        ]
        return {key: value for key, value in dump(self).items() if key not in idle}


class PythonSettings(_FailureSettings):
    python: str
    """A file and a function in it, as model.py:g. From an array of the inputs it returns g or outputs."""
    vectorized: Boolean = False
    """Whether the function takes an (n, d) array and returns n values."""

    rare: ClassVar = _FailureSettings.rare | {"responses", "g"}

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
    lengths: Lengths = Field(default_factory=dict)
    """The number of entries of each response that is a vector."""
    check_exit_code: Boolean | None = None
    """Whether an exit code other than 0 is a failed run. By default it is, except for a Dakota driver."""
    log: LogSettings = Field(default_factory=LogSettings)
    """Patterns that must, or must not, be in the solver's log for a run to count."""
    keep_folders: Boolean = False
    """Keep the folder of every run, not only of those that failed."""

    rare: ClassVar = _FailureSettings.rare - {"files"}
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
    lengths: Lengths = Field(default_factory=dict)
    """The number of entries of each response that is a vector, unless each names a vector of the server's."""
    token_variable: Text | None = None
    """The name of an environment variable that holds the server's token."""
    token_header: Annotated[Text, Field(pattern="^[A-Za-z0-9_-]+$")] = "Authorization"
    """The header in which the token is sent."""

    rare: ClassVar = _FailureSettings.rare | {"token_variable", "token_header"}
    hints: ClassVar = dict.fromkeys(
        ["token", "headers", "header", "auth", "api_key", "password"],
        "Keep the secret out of the config: give the name of a variable that holds it as 'token_variable'.",
    )

    @field_validator("umbridge")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urllib.parse.urlsplit(url := url.strip())
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if is_valid and "@" in parts.netloc:
            raise ValueError("A password in the URL would be stored in the reports. Use 'token_variable'.")
        if not is_valid or not re.fullmatch("[!-~]+", url):
            raise ValueError(f"{quoted(url)} is not a URL such as http://localhost:4242")
        return url.rstrip("/")

    @field_validator("token_variable")
    @classmethod
    def _check_variable(cls, name: str | None) -> str | None:
        if name is not None and not (name := name.removeprefix("$").strip("{}")).isidentifier():
            raise ValueError("Give the name of an environment variable, such as MODEL_TOKEN, not the token.")
        return name


ProgramSettings = PythonSettings | CommandSettings | UmbridgeSettings
