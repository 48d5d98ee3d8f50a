"""`localsus init`: write a commented config that runs as it is."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from localsus_cli.cli.output.terminal import write_result
from localsus_cli.errors import ConfigError

_STARTERS = Path(__file__).with_name("starters")
_PROGRAM = ("failures", "inputs", "settings", "cluster")


@dataclass(frozen=True)
class Starter:
    sections: tuple[str, ...]  # those that follow the kind's own
    companions: tuple[str, ...] = ()


KINDS = {
    "expression": Starter(("inputs", "settings")),
    "python": Starter(_PROGRAM, ("model.py",)),
    "command": Starter(_PROGRAM, ("model.sh",)),
    "deck": Starter(_PROGRAM, ("solver.sh", "case.inp")),
    "dakota": Starter(_PROGRAM, ("driver.sh",)),
    "opensees": Starter(("failures", "earthquake", "settings", "cluster"), ("frame.py",)),
    "umbridge": Starter(("failures", "inputs", "settings"), ("server.py",)),
    "manual": Starter(("inputs", "settings")),
    "benchmark": Starter(("settings",)),
}


def init(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help=f"The kind of model: {', '.join(KINDS)}.")
    ] = "expression",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="The config to write, or a folder for it.")
    ] = Path("localsus.yaml"),
) -> None:
    """Write a commented starter config, with any files that it needs. Never overwrites."""
    from localsus_cli.config.fields import choose
    from localsus_cli.config.schema import SCHEMA_FILE, schema_text

    try:
        kind = choose(kind, KINDS, "kind of model")
    except ValueError as error:
        raise ConfigError(str(error)) from None
    is_file = output.suffix.lower() in (".yaml", ".yml") and not output.is_dir()
    config = output if is_file else output / "localsus.yaml"
    files = {config: _config_text(kind, SCHEMA_FILE)} | _missing_companions(kind, config.parent)
    if taken := [path for path in files if os.path.lexists(path)]:
        elsewhere = (
            "name another config with --output FILE.yaml" if taken == [config] else "use --output FOLDER"
        )
        raise ConfigError(f"{taken[0]} already exists, so nothing was written. Move it, or {elsewhere}.")
    if not os.path.lexists(schema := config.with_name(SCHEMA_FILE)):
        files[schema] = schema_text()
    config.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        _create(path, text)
    steps = "".join(f"  {step}\n" for step in _next_steps(kind, config))
    write_result(f"Wrote {', '.join(map(str, files))}\nNext:\n{steps}")


def _config_text(kind: str, schema_file: str) -> str:
    head = f"# yaml-language-server: $schema={schema_file}\n"
    head += "# Failure is g <= 0. Paths are relative to this file.\n\n"
    return head + "".join(_starter(f"{name}.yaml") for name in (kind, *KINDS[kind].sections))


def _missing_companions(kind: str, folder: Path) -> dict[Path, str]:
    """A companion that an earlier `init` wrote, and that is unchanged, can serve again."""
    wanted = {folder / name: _starter(name) for name in KINDS[kind].companions}
    return {
        path: text
        for path, text in wanted.items()
        if not (path.is_file() and path.read_bytes() == text.encode())
    }


def _starter(name: str) -> str:
    return (_STARTERS / name).read_text(encoding="utf-8")


def _create(path: Path, text: str) -> None:
    path.touch(0o777 if text.startswith("#!") else 0o666, exist_ok=False)
    path.write_text(text, encoding="utf-8")


def _next_steps(kind: str, config: Path) -> list[str]:
    server = [f"python3 {shlex.quote(str(config.with_name('server.py')))} &"] if kind == "umbridge" else []
    return [*server, *(f"localsus {command} {shlex.quote(str(config))}" for command in ("check", "run"))]
