"""From the keys of a command to its model. Every mistake that can be found before a run is found here."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.config.fields import SettingError
from localsus_cli.config.program_keys import CommandSettings, OutputSettings
from localsus_cli.config.responses import build_g
from localsus_cli.models import dakota
from localsus_cli.models.command import STDERR, STDOUT, CommandModel, Output
from localsus_cli.models.decks import Deck, name_in_run, walk
from localsus_cli.models.executables import locate_command, no_such
from localsus_cli.models.outputs import JsonKey, LastLine, LastMatch, Reader
from localsus_cli.models.sources import Source
from localsus_cli.models.tables import Column
from localsus_cli.models.templates import Template, TemplateError, parse_template
from localsus_cli.text import name_hint, quoted

MAX_TEMPLATE_BYTES = 256 << 20
# CalculiX reads only this much of a number, and would take 1.234567890123456e-05 for 1.23...e-0.
_CALCULIX_CHARACTERS = 20
_STREAMS = {"stdout": STDOUT, "-": STDOUT, "stderr": STDERR}


def build_command(settings: CommandSettings, names: Sequence[str], median: Array) -> CommandModel:
    responses = _responses(settings)
    outputs = {name: _output(output) for name, output in settings.outputs.items()}
    if not outputs and not responses:
        if settings.g is not None:
            raise SettingError("'g' needs 'outputs'. Without both, the command prints g.", "limit_state", "g")
        outputs = {"g": _output(OutputSettings())}
    results = {output.file for output in outputs.values()} | ({dakota.RESULTS} if responses else set())
    deck = _deck(settings, names, results)
    try:
        deck.fill(median)
    except TemplateError as error:
        raise SettingError(str(error), "limit_state", "templates") from None
    if settings.stdin and not deck.source(settings.stdin):
        hint = name_hint(settings.stdin, deck.sources)
        raise SettingError(f"'stdin' must be among the templates or files. {hint}", "limit_state", "stdin")
    try:
        own = results | ({dakota.PARAMETERS} if responses else set())
        command = locate_command(settings.command, settings.folder, deck, own)
    except (ValueError, OSError) as error:
        raise SettingError(str(error), "limit_state", "command") from None
    return CommandModel(
        command=command,
        names=tuple(names),
        deck=deck,
        outputs=outputs,
        g=build_g(settings.g, names, responses, list(outputs)),
        responses=responses,
        stdin=settings.stdin,
        timeout=settings.timeout,
        retries=settings.retries,
        keep_folders=settings.keep_folders,
    )


def _responses(settings: CommandSettings) -> tuple[str, ...]:
    if settings.protocol == "dakota":
        return tuple(settings.responses or ["g"])
    if settings.responses:
        message = "'responses' is for 'protocol: dakota'. Other commands have 'outputs'."
        raise SettingError(message, "limit_state", "responses")
    return ()


def _output(settings: OutputSettings) -> Output:
    reader: Reader = LastLine()
    if settings.regex is not None:
        reader = LastMatch(settings.regex)
    elif settings.key is not None:
        reader = JsonKey(settings.key)
    elif (column := settings.column) is not None:
        reader = Column(int(column) if re.fullmatch("[0-9]{1,9}", column) else column, settings.row)
    file = settings.file or "stdout"
    return Output(_STREAMS.get(file, file), reader)


def _deck(settings: CommandSettings, names: Sequence[str], results: Collection[str]) -> Deck:
    entries: dict[str, Path] = {}
    listed: list[str] = []
    templates = {}
    longest = (
        _CALCULIX_CHARACTERS if any(Path(word).name.startswith("ccx") for word in settings.command) else 0
    )
    for key, paths in (("files", settings.files), ("templates", settings.templates)):
        for index, path in enumerate(paths):
            name = next((n for n in entries if entries[n] == path), name_in_run(path, settings.folder))
            try:
                _add_entries(entries, name, path, settings.folder)
                if key == "templates":
                    templates[name] = _template(path, names, longest, is_result=name in results)
            except (ValueError, OSError) as error:
                raise SettingError(str(error), "limit_state", key, index) from None
            listed.append(name)
    if templates and not any(template.fields for template in templates.values()):
        example = "{{" + names[0] + "}}"
        message = f"No template has a field. Write {example} where that input's value goes."
        raise SettingError(message, "limit_state", "templates")
    # A result file among `files` is left from another run, and must never be read.
    sources = {
        name: Source.of(path) for name, path in entries.items() if path.is_file() and name not in results
    }
    folders = tuple(name for name, path in entries.items() if path.is_dir())
    shortcuts = _shortcuts({*listed} - {*results}, {*entries, *results})
    return Deck(sources, templates, shortcuts, folders)


def _add_entries(entries: dict[str, Path], name: str, path: Path, base: Path) -> None:
    if not path.exists():
        raise ValueError(no_such(path, "file"))
    if base.is_relative_to(path):
        raise ValueError(
            f"{path} holds the config, and maybe the results too. List the files that are needed."
        )
    for entry, source in walk(name, path):
        if entries.setdefault(entry, source) != source:
            raise ValueError(
                f"Both {source} and {entries[entry]} would be {quoted(entry)} in the run's folder."
            )
        if not os.access(source, os.R_OK):
            raise ValueError(f"{source} is not readable.")


def _template(path: Path, names: Sequence[str], longest: int, is_result: bool) -> Template:
    if not path.is_file() or path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise ValueError(
            f"A template is a file of at most {MAX_TEMPLATE_BYTES >> 20} MB. List folders under 'files'."
        )
    if is_result:
        raise ValueError(
            f"{path.name} is also an output file, so a run that writes nothing would pass unseen."
        )
    try:
        return parse_template(path.read_bytes(), names, longest)
    except TemplateError as error:
        raise ValueError(f"{path.name}, {error}") from None


def _shortcuts(listed: set[str], others: set[str]) -> dict[str, str]:
    """Solvers look for `decks/beam.inp` under that name or as `beam.inp`, so offer both."""
    taken = {Path(name).parts[0] for name in others}
    counts = Counter(Path(name).name for name in listed)
    return {bare: name for name in listed if counts[bare := Path(name).name] == 1 and bare not in taken}
