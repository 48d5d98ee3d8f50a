"""An external program, run once per attempt in a fresh folder, with no shell."""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from localsus_cli.arrays import Array, Outputs
from localsus_cli.criteria.definition import Criteria
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ModelError
from localsus_cli.models.attempts import Killed, RunFailed, TooManyOutputs, by_output, failure, given_part
from localsus_cli.models.command import dakota
from localsus_cli.models.command.deck import Deck, TemplateError
from localsus_cli.models.command.logs import LogRules
from localsus_cli.models.command.program import CommandLine
from localsus_cli.models.command.readers import Found, Reader, last_lines, read_printed, windows_from_end
from localsus_cli.models.command.steps import Step
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.patience import Patience, TryAgain, notice
from localsus_cli.models.processes import Pinned, Supervisor, pin, users_environment
from localsus_cli.models.sources import IF_IT_IS_OUTPUT, Source, edited, file_uses, refuse_edits

STDIN, STDOUT, STDERR = "localsus.stdin", "localsus.stdout", "localsus.stderr"

_FULL_DISK_BYTES = 1 << 16
_CANNOT_START = (126, 127)  # a shell's codes, and the loader's
_WHY_NOT = re.compile(r"not found|No such file|Permission denied|cannot execute|loading shared libraries")


@dataclass
class Feed:
    descriptor: int
    was_read: bool = False  # known once the command has ended


@contextlib.contextmanager
def feed(path: Path, watched: bool) -> Iterator[Feed]:
    """A file's position wouldn't show a read through /dev/stdin, but what is left in a pipe does."""
    with contextlib.ExitStack() as stack:
        if watched:
            line = path.read_bytes()
            reading, writing = os.pipe()
            pipe = stack.enter_context(open(reading, "rb"))  # noqa: PTH123
            with open(writing, "wb", buffering=0) as other_end:  # noqa: PTH123
                os.set_blocking(writing, False)
                fits = other_end.write(line) == len(line)
            if fits:
                yield (given := Feed(reading))
                os.set_blocking(reading, False)
                given.was_read = pipe.read() != line
                return
        yield Feed(stack.enter_context(path.open("rb")).fileno(), was_read=watched)


def refuse_full_disk(folder: Path) -> None:
    """Even after a run that seems sound, since its table may be cut short."""
    if shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
        raise ModelError(f"The disk of {folder} is full. Free some space, and run again to resume.")


def screen_logs(folder: Path, files: Iterable[str], code: int, cause: str, patience: Patience) -> None:
    """Raises a `ModelError` unless the failure may be the point's."""
    cause += f"\nThe files of that run are in {folder}"
    logs = {folder / name for name in (STDERR, STDOUT, *files)} | set(folder.glob("*.log"))
    for log in filter(Path.is_file, logs):
        patience.screen(next(windows_from_end(log))[0], cause)
    if code in _CANNOT_START and (folder / STDERR).is_file() and _WHY_NOT.search(last_lines(folder / STDERR)):
        raise ModelError(
            f"{cause}\nA program that it calls didn't start, which says nothing about the point. Install it, "
            "load its module or list it under 'files', and run again to resume."
        )


def end_of_logs(folder: Path) -> str:
    """Many solvers write their errors to stdout, so it stands in for an empty stderr."""
    for stream, name in (("stderr", STDERR), ("stdout", STDOUT)):
        if (folder / name).is_file() and (lines := last_lines(folder / name)):
            return f"\nThe end of its {stream}:\n{lines}"
    return ""


@dataclass(frozen=True)
class Output:
    file: str
    reader: Reader
    step: Step | None = None  # None if the reader takes the file as a whole

    def fingerprint(self) -> str:
        keys = vars(self.reader) | ({"step": self.step.number, "mode": self.step.mode} if self.step else {})
        return " ".join([self.file, *(f"{key}={value}" for key, value in keys.items() if value is not None)])

    def find(self, path: Path) -> Found:
        return self.step.find(self.reader, path) if self.step else self.reader.find(path)

    def read(self, name: str, path: Path) -> Outputs:
        return {name: self.find(path).value}


@dataclass(frozen=True)
class CommandModel(Model):
    command: CommandLine
    names: tuple[str, ...]
    deck: Deck
    outputs: dict[str, Output]
    g: Criteria | None = None
    responses: tuple[str, ...] = ()  # a Dakota driver has at least one, and other programs none
    stdin: str | None = None
    timeout: float | None = None
    retries: int = 0
    keep_folders: bool = False
    pinned: Pinned = field(default_factory=pin)
    given: tuple[int, ...] | None = None
    shown_inputs: tuple[str, ...] | None = None  # those in a deck's templates, if `given` is left to them
    printed: tuple[str, ...] = ()  # the responses on the last line of stdout
    lengths: dict[str, int] = field(default_factory=dict)  # of the responses that are vectors
    discrete: frozenset[str] = frozenset()  # the columns that are constant or take separate values
    homes: tuple[Path, ...] = ()  # where a Dakota driver's helpers are
    check_exit_code: bool = True
    gradient: bool = False  # only of a Dakota driver
    patience: Patience = field(default_factory=Patience)
    log: LogRules = field(default_factory=LogRules)
    warnings: tuple[Diagnostic, ...] = ()  # on its deck
    named: tuple[Source, ...] = ()  # files that it may read where they are
    vectorized = False

    @property
    def returned(self) -> tuple[str, ...]:
        return (*self.responses, *self.printed, *self.outputs)

    @property
    def _given_names(self) -> list[str]:
        return [self.names[column] for column in self.given or range(len(self.names))]

    @property
    def arguments(self) -> list[str]:
        return [*self.command.words, *([dakota.PARAMETERS, dakota.RESULTS] if self.responses else [])]

    def run(self, points: Array, scratch: Path) -> list[Reply]:
        supervisor = Supervisor(self.timeout)
        attempts = (partial(self._attempt, point, scratch, supervisor, []) for point in points)
        return [self.patience.evaluate(attempt, self.retries, supervisor) for attempt in attempts]

    def fingerprint(self) -> dict[str, str]:
        sources = self.command.code | self.command.data | self.deck.parts()
        return {
            "command": self.command.portable,
            **{part: source.digest for part, source in sources.items()},
            **{f"output {name}": output.fingerprint() for name, output in self.outputs.items()},
            **({"responses": " ".join(self.responses)} if self.responses else {}),
            **({"printed responses": " ".join(self.printed)} if self.printed else {}),
            **({"lengths": json.dumps(self.lengths)} if self.lengths else {}),
            **({"stdin": self.stdin} if self.stdin else {}),
            **self.log.fingerprint(),
        }

    def _attempt(self, point: Array, scratch: Path, supervisor: Supervisor, refused: list[Path]) -> Reply:
        """What is no fault of the point's raises `ModelError`, so that `on_error` never books it."""
        folder = scratch.absolute() / f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        while refused:  # hours of waiting for a licence would leave hundreds
            shutil.rmtree(refused.pop(), ignore_errors=True)
        try:
            started = time.time_ns()
            self._prepare(point, folder)
            reply = self._run(folder, supervisor)
            self._note_files(reply, started)
            refuse_full_disk(folder)
        except TryAgain:
            refused.append(folder)
            raise
        except TooManyOutputs:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        except TemplateError as error:
            raise ModelError(str(error)) from None
        except OSError as error:
            raise ModelError(f"Can't run {self.command.program.name} in {folder}: {error}.") from None
        if reply.error or self.keep_folders:
            return replace(reply, folder=str(folder))
        shutil.rmtree(folder, ignore_errors=True)
        return reply

    def _note_files(self, reply: Reply, started_ns: int) -> None:
        """A file that a sound run has left alone is none of the solver's own."""
        reply.files = file_uses((source.path for source in self.named), started_ns)
        for source in () if reply.error else self.named:
            use = reply.files.get(source.path)
            if use and use.state == "steady" and use.digest != source.digest:
                raise edited(source.path, remedy=IF_IT_IS_OUTPUT)

    def _prepare(self, point: Array, folder: Path) -> None:
        refuse_edits([*self.command.code.values(), *self.deck.sources.values()])
        folder.mkdir(parents=True)
        self.deck.write(point, folder)
        values = given_part(point, self.given)
        if self.responses:
            labels = dakota.function_labels(self.responses, self.lengths)
            number = dakota.next_evaluation_id(folder.parent)
            dakota.write_parameters(
                folder, self._given_names, values, labels, self.discrete, number, self.gradient
            )
        elif not self.stdin:
            (folder / STDIN).write_text(" ".join(map(repr, values.tolist())) + "\n")

    def _run(self, folder: Path, supervisor: Supervisor) -> Reply:
        stdin = folder / (self.stdin or (os.devnull if self.responses else STDIN))
        with feed(stdin, watched=self.shown_inputs is not None and not self.stdin) as line:
            ending = supervisor.run(partial(self._start, folder, line.descriptor), folder / STDOUT)
        is_busy = supervisor.code in self.patience.exit_codes
        if ending and (self.check_exit_code or is_busy or not supervisor.has_exited):
            reply = failure(f"The command {ending}.")
        elif fault := self.log.fault(folder, self._logs(folder)):
            reply = failure(fault)
        else:
            reply = self._read_outputs(folder)
            reply.faults[:0] = [f"The command {ending}."] if ending and reply.faults else []
        if error := reply.error:
            cause = f"{error}{end_of_logs(folder)}{self.command.shell_hint}"
            self._blame_others(folder, cause, supervisor)
            reply.faults = [cause]
        elif ending and self.responses:
            advice = "To count that as a failed run, set check_exit_code: true."
            notice(f"The driver {ending}; as under Dakota, its results count. {advice}", "exit code")
        return replace(reply, read_stdin=line.was_read)

    def _logs(self, folder: Path) -> list[Path]:
        """Also a file that the command names, as in ngspice -o out.txt, but no copy of one of the user's."""
        named = re.findall(r"[^\s=<>;&|'\"]+", " ".join(self.command.words[1:]))
        named += [output.file for output in self.outputs.values()]
        files = [path for path in sorted(folder.iterdir()) if path.suffix == ".log" or path.name in named]
        return [folder / STDOUT, folder / STDERR, *(path for path in files if path.name not in self.deck)]

    def _blame_others(self, folder: Path, cause: str, supervisor: Supervisor) -> None:
        if supervisor.code in self.patience.exit_codes:
            raise TryAgain(f"{cause}\nThe files of that run are in {folder}")
        files = [dakota.RESULTS, *self.log.files, *(output.file for output in self.outputs.values())]
        screen_logs(folder, files, supervisor.code, cause, self.patience)
        if supervisor.was_killed:
            refuse_full_disk(folder)
            death = Killed(cause)
            death.folder = str(folder)
            raise death

    def _start(self, folder: Path, stdin: int) -> subprocess.Popen[bytes]:
        environment = users_environment(self.pinned) | {"PWD": str(folder)}
        if self.responses:
            path = dakota.search_path(folder, self.homes, environment.get("PATH"))
            environment |= dakota.ENVIRONMENT | {"PATH": path}
        # Files, not pipes: no log fills our memory, and no stray child keeps us waiting.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            return subprocess.Popen(
                self.arguments,
                cwd=folder,
                env=environment,
                stdin=stdin,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    def _read_outputs(self, folder: Path) -> Reply:
        reply = Reply()
        for names, file, read in (
            (self.responses, dakota.RESULTS, dakota.read_results),
            (self.printed, STDOUT, read_printed),
        ):
            if names:
                _read(
                    reply,
                    ", ".join(names),
                    folder,
                    file,
                    partial(read, responses=names, lengths=self.lengths),
                )
        for name, output in self.outputs.items():
            _read(reply, name, folder, output.file, partial(output.read, name))
        if self.gradient and not reply.faults:
            self._read_gradients(reply, folder)
        return reply

    def _read_gradients(self, reply: Reply, folder: Path) -> None:
        varied = [name not in self.discrete for name in self._given_names]
        try:
            jacobian = dakota.read_jacobian(folder / dakota.RESULTS, self.responses, self.lengths, varied)
            reply.gradients = by_output(jacobian, {name: reply.outputs[name] for name in self.responses})
        except RunFailed as error:
            reply.gradient_faults.append(
                f"No gradient for {', '.join(self.responses)}: {dakota.RESULTS} {error}"
            )


def _read(reply: Reply, name: str, folder: Path, file: str, read: Callable[[Path], Outputs]) -> None:
    if not (folder / file).is_file():
        reply.faults.append(f"No value for {name}: the command left no file {file}.")
        return
    try:
        reply.outputs |= read(folder / file)
    except RunFailed as error:
        end = "" if str(error).endswith((".", "?")) else "."
        reply.faults.append(f"No value for {name}: {file.removeprefix('localsus.')} {error}{end}")
