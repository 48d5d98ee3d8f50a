"""From the keys of a command to its model and deck. Every mistake that shows before a run is found here."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.config.fields import SettingError
from localsus_cli.config.model.keys import CommandSettings, OutputSettings
from localsus_cli.config.model.responses import checked_lengths, shared_keys
from localsus_cli.models.command import dakota
from localsus_cli.models.command.deck import Deck, Template, TemplateError, name_in_run, parse_template, walk
from localsus_cli.models.command.logs import CALCULIX_GAVE_UP, NGSPICE_GAVE_UP, LogRules
from localsus_cli.models.command.model import STDERR, STDIN, STDOUT, CommandModel, Output
from localsus_cli.models.command.named_files import named_files
from localsus_cli.models.command.program import CommandLine, locate_command, no_such
from localsus_cli.models.command.readers import EveryMatch, JsonKey, LastLine, LastMatch, Reader
from localsus_cli.models.command.steps import Step
from localsus_cli.models.command.table_reader import Column
from localsus_cli.models.sources import Source
from localsus_cli.text import name_hint, quoted

MAX_TEMPLATE_BYTES = 256 << 20
# CalculiX reads only this much of a number, and would take 1.234567890123456e-05 for 1.23...e-0.
_CALCULIX_CHARACTERS = 20
# A wrapper script hides the solver's name, but the keywords show its language. Abaqus shares both.
_CALCULIX_KEYWORD = re.compile(
    rb"^\*(?:STEP|[CD]LOAD|[CD]FLUX|BOUNDARY|ELASTIC|PLASTIC|DENSITY|MATERIAL|NODE|SPRING|AMPLITUDE|TEMPERATURE"
    rb"|EXPANSION|CONDUCTIVITY|FILM|FRICTION|[A-Z]+ ?SECTION)[ \t]*(?:,|\r?$)",
    re.IGNORECASE | re.MULTILINE,
)

_STREAMS = {"stdout": STDOUT, "-": STDOUT, "stderr": STDERR}
_LARGEST_SCRIPT_BYTES = 1 << 20


def build_deck(
    settings: CommandSettings, names: Sequence[str], results: Collection[str], histories: Collection[str] = ()
) -> Deck:
    entries: dict[str, Path] = {}
    listed: list[str] = []
    templates = {}
    longest = _CALCULIX_CHARACTERS if _runs_calculix(settings) else 0
    for key, paths in (("files", settings.files), ("templates", settings.templates)):
        for index, path in enumerate(paths):
            name = next((n for n in entries if entries[n] == path), name_in_run(path, settings.folder))
            try:
                _add_entries(entries, name, path, settings.folder)
                if key == "templates":
                    templates[name] = _template(path, names, longest, name in results, histories)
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


def _runs_calculix(settings: CommandSettings) -> bool:
    """By name, or with a deck of which only an included piece, with no keyword, is a template."""
    if any(Path(word).name.startswith("ccx") for word in settings.command):
        return True
    decks = [path for path in (*settings.files, *settings.templates) if path.suffix.lower() == ".inp"]
    are_pieces = all(path in decks for path in settings.templates)
    return are_pieces and any(_CALCULIX_KEYWORD.search(_start_of(path)) for path in decks)


def _start_of(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(1 << 20)
    return b""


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


def _template(
    path: Path, names: Sequence[str], longest: int, is_result: bool, histories: Collection[str]
) -> Template:
    if not path.is_file() or path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise ValueError(
            f"A template is a file of at most {MAX_TEMPLATE_BYTES >> 20} MB. List folders under 'files'."
        )
    if is_result:
        raise ValueError(
            f"{path.name} is also an output file, so a run that writes nothing would pass unseen."
        )
    try:
        data = path.read_bytes()
        return parse_template(
            data, names, _CALCULIX_CHARACTERS if _CALCULIX_KEYWORD.search(data) else longest, histories
        )
    except TemplateError as error:
        raise ValueError(f"{path.name}, {error}") from None


def _shortcuts(listed: set[str], others: set[str]) -> dict[str, str]:
    """Solvers look for `decks/beam.inp` under that name or as `beam.inp`, so offer both."""
    taken = {Path(name).parts[0] for name in others}
    counts = Counter(Path(name).name for name in listed)
    return {bare: name for name in listed if counts[bare := Path(name).name] == 1 and bare not in taken}


def build_command(
    settings: CommandSettings,
    names: Sequence[str],
    median: Array,
    discrete: frozenset[str] = frozenset(),
    histories: Collection[str] = (),
) -> CommandModel:
    is_driver = settings.protocol == "dakota"
    if settings.gradient and (not is_driver or settings.outputs):
        message = (
            "A command gives gradients only with 'protocol: dakota', in its results file, and no 'outputs'."
        )
        raise SettingError(message, "limit_state", "gradient")
    responses = tuple(settings.responses or ["g"] * is_driver)
    outputs = {name: _output(output) for name, output in settings.outputs.items()}
    if not outputs and not responses:
        if settings.g is not None:
            message = "'g' needs 'outputs' or 'responses'. Without any of them, the command prints g."
            raise SettingError(message, "limit_state", "g")
        outputs = {"g": _output(OutputSettings())}
    results = {output.file for output in outputs.values()} | ({dakota.RESULTS} if is_driver else set())
    results |= set(settings.log.files)
    deck = build_deck(settings, names, results, histories)
    try:
        deck.fill(median)
    except TemplateError as error:
        raise SettingError(str(error), "limit_state", "templates") from None
    if settings.stdin and not deck.source(settings.stdin):
        hint = name_hint(settings.stdin, deck.sources)
        raise SettingError(f"'stdin' must be among the templates or files. {hint}", "limit_state", "stdin")
    try:
        own = results | ({dakota.PARAMETERS} if is_driver else set())
        command = locate_command(settings.command, settings.folder, deck, own)
        named = named_files(command, deck, settings.folder)
    except (ValueError, OSError) as error:
        raise SettingError(str(error), "limit_state", "command") from None
    shared = shared_keys(settings, names, responses, list(outputs))
    _refuse_withheld(deck, names, shared["given"])
    is_open = is_driver or shared["given"] or not deck.templates or _opens_the_line(command, deck)
    return CommandModel(
        command=command,
        names=tuple(names),
        deck=deck,
        outputs=outputs,
        responses=responses if is_driver else (),
        stdin=settings.stdin,
        timeout=settings.timeout,
        retries=settings.retries,
        keep_folders=settings.keep_folders,
        shown_inputs=None if is_open else tuple(name for name in _variables(names) if name in deck.used),
        printed=() if is_driver else responses,
        lengths=checked_lengths(settings.lengths, responses),
        discrete=discrete,
        gradient=settings.gradient,
        log=_log_rules(settings),
        homes=(settings.folder, *(source.path.parent for source in command.scripts)),
        check_exit_code=not is_driver if settings.check_exit_code is None else settings.check_exit_code,
        named=tuple(
            Source.of(path) for path in named if not any(map(path.is_relative_to, settings.unwatched))
        ),
        **shared,
    )


def _variables(columns: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(column.partition("[")[0] for column in columns))


def _refuse_withheld(deck: Deck, names: Sequence[str], given: Sequence[int] | None) -> None:
    allowed = _variables(names if given is None else [names[column] for column in given])
    for file, template in deck.templates.items():
        if withheld := sorted(template.used.difference(allowed)):
            message = f"The template {file} uses {quoted(withheld[0])}. Add it here, or remove this key."
            raise SettingError(message, "limit_state", "model_inputs")


def _opens_the_line(command: CommandLine, deck: Deck) -> bool:
    """Whether it may read the file of all the values, which no watch on stdin would show."""
    paths = [source.path for source in (*command.code.values(), *deck.sources.values())]
    scripts = (path.read_bytes() for path in paths if path.stat().st_size < _LARGEST_SCRIPT_BYTES)
    return STDIN in command.portable or any(STDIN.encode() in script for script in scripts)


def _output(settings: OutputSettings) -> Output:
    reader: Reader = LastLine()
    if settings.row != "last" and settings.column is None:
        reader = EveryMatch(settings.regex, settings.row)
    elif settings.regex is not None:
        reader = LastMatch(settings.regex)
    elif settings.key is not None:
        reader = JsonKey(settings.key)
    elif (column := settings.column) is not None:
        place = int(column) if re.fullmatch("[0-9]{1,9}", column) else column
        reader = Column(place, settings.row, settings.table)
    file = settings.file or "stdout"
    is_searched = settings.regex is not None or settings.column is not None
    return Output(
        _STREAMS.get(file, file), reader, Step(settings.step, settings.mode) if is_searched else None
    )


def _log_rules(settings: CommandSettings) -> LogRules:
    log = settings.log
    # Whoever ignores CalculiX's exit code wants its last increment, as for a collapse load.
    known = NGSPICE_GAVE_UP + (() if settings.check_exit_code is False else CALCULIX_GAVE_UP)
    files = tuple(_STREAMS.get(name, name) for name in log.files)
    return LogRules(files, tuple(log.require), tuple(log.forbid or ()), () if log.forbid == [] else known)
