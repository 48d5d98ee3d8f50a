"""The files that a solver finds in its fresh folder. Every byte outside a `{{E}}` field stays as it is."""

import codecs
import math
import os
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.expressions.expression import Expression, parse_expression
from localsus_cli.expressions.grammar import name_key
from localsus_cli.models.sources import Source
from localsus_cli.text import decode_text, quoted

_FIELD = re.compile(r'\{\{ *"\{\{" *\}\}|\{\{([^{}\r\n]*)\}\}|\{\{(?=[ \t]*(\w+))')
_FORMAT = re.compile(
    r"(?P<align>[<>^]?)(?P<sign>[-+ ]?)#?0?(?P<width>[0-9]{0,3})(?P<rest>d|(?:\.[0-9]{1,2})?[eEfFgG]?)"
)
_LINE_END = re.compile(r"\r\n?|\n")
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")

_SIX_DIGITS, _FOUR_DIGITS = 5e-6, 5e-4  # as relative errors
# Rounding errors, in standard deviations. A tenth of one may move P_F by half.
_NOTICED_ROUNDING, _GRAVE_ROUNDING = 0.01, 0.1
_MOST_FIELDS_TRIED = 200

# A copy keeps the original safe from a solver that writes to its input. Larger files are linked.
LARGEST_COPY_BYTES = 16 << 20


class TemplateError(ValueError):
    """The message starts with the line."""


@dataclass(frozen=True)
class NumberFormat:
    """Python's format, except that a width is never exceeded. A width alone keeps the digits that fit."""

    text: str = ""
    longest: int = 0  # of a number that the solver reads whole; 0 for no limit

    def __call__(self, value: float) -> str:
        parts = _FORMAT.fullmatch(self.text)
        assert parts
        if not math.isfinite(value):
            raise ValueError(f"its value is {value}")
        width = int(parts["width"] or 0)
        limit = min(filter(None, (width, self.longest)), default=0)
        if parts["rest"]:
            printed = format(round(value) if parts["rest"] == "d" else value, self.text)
        else:
            printed = f"{_most_digits(value, parts['sign'], limit):{parts['align'] or '>'}{width or ''}}"
        if (width and len(printed) > width) or (limit and len(printed.strip()) > limit):
            why = "" if limit == width else ", all that CalculiX and Abaqus read of a number; .12e fits"
            raise ValueError(f"{printed.strip()} doesn't fit in {limit} characters{why}")
        return printed


def _most_digits(value: float, sign: str, limit: int) -> str:
    exact = format(value, sign)
    if not limit:
        return exact
    # Always with a point: without one, Fortran takes the last digits of a fixed field for decimals.
    forms = [exact] if "." in exact else []
    for digits in range(17):
        forms.append(format(value, f"{sign}#.{digits + 1}g"))
        forms.append(re.sub(r"e\+?(-?)0*(?=[0-9])", r"e\1", format(value, f"{sign}#.{digits}e")))

    def nearest(forms: list[str]) -> str:
        fitting = [form for form in forms if len(form) <= limit] or [min(forms, key=len)]
        return min(fitting, key=lambda form: abs(float(form) - value))

    if len(usual := nearest(forms)) <= limit and math.isclose(float(usual), value, rel_tol=_SIX_DIGITS):
        return usual
    return nearest([*forms, *(tight for form in forms for tight in _tighter(form))])


def _tighter(form: str) -> Iterator[str]:
    """Without the zero before the point, or with the point where the exponent is shortest."""
    yield re.sub(r"^([-+ ]?)0\.(?=[0-9])", r"\1.", form)
    if parts := re.fullmatch(r"([-+ ]?)([0-9])\.([0-9]*)e([-+]?[0-9]+)", form):
        digits, exponent = parts[2] + parts[3], int(parts[4])
        for place in (0, len(digits)):
            yield f"{parts[1]}{digits[:place]}.{digits[place:]}e{exponent + 1 - place}"


@dataclass(frozen=True)
class Field:
    text: str
    line: int
    value: range | Expression  # the columns of an input, or a formula
    format: NumberFormat
    separator: str = " "  # between the values of a vector

    def fill(self, point: Array) -> str:
        values = point[self.value] if isinstance(self.value, range) else self.value(point[None])
        try:
            return self.separator.join(self.format(float(value)) for value in values)
        except ValueError as error:
            raise TemplateError(f"line {self.line}: Can't fill {self.text}: {error}.") from None

    def rounding(self, points: Array) -> tuple[float, str] | None:
        """If the format blurs these values: by how many standard deviations, and an example."""
        if not self.format.text or self.format.text.endswith("d"):  # whole numbers are asked for
            return None
        with np.errstate(all="ignore"):
            values = points[:, self.value[-1]] if isinstance(self.value, range) else self.value(points)
        try:
            printed = [self.format(value) for value in values.tolist()]
        except ValueError:  # the run that meets such a value says so
            return None
        errors = np.abs(np.array(printed, dtype=float) - values)
        blur = math.hypot(*errors) / (math.hypot(*(values - values.mean() * bool(np.ptp(values)))) or 1)
        is_short = self.format.text[-1].isdigit() and np.median(errors - _FOUR_DIGITS * np.abs(values)) > 0
        if blur < _NOTICED_ROUNDING and not is_short:
            return None
        worst = errors.argmax()
        return blur, f"line {self.line}: {self.text} writes {values[worst]:.7g} as {printed[worst].strip()}"


@dataclass(frozen=True)
class Template:
    parts: tuple[bytes | Field, ...]
    encoding: str
    used: frozenset[str]  # the inputs that it reads

    @property
    def fields(self) -> list[Field]:
        return [part for part in self.parts if isinstance(part, Field)]

    def fill(self, point: Array) -> bytes:
        return b"".join(
            part if isinstance(part, bytes) else part.fill(point).encode(self.encoding) for part in self.parts
        )


def parse_template(
    data: bytes, names: Sequence[str], longest_number: int = 0, histories: Collection[str] = ()
) -> Template:
    """One of the `histories` that stands alone on its line gets a line for each value."""
    encoding, handler = _codec(data)
    text = data.decode(encoding, handler)
    columns = _columns(names)
    parts: list[bytes | Field] = []
    used: set[str] = set()
    end, line = 0, 1
    for match in _FIELD.finditer(text):
        content, unclosed = match.groups()
        if unclosed and name_key(unclosed) not in columns:
            continue
        if content is not None and not any(c.isalpha() or c >= "\x80" for c in content):
            continue  # such as the nested list {{1, 2}}
        line += len(_LINE_END.findall(text, end, match.start()))
        parts.append(text[end : match.start()].encode(encoding, handler))
        end = match.end()
        if unclosed:
            raise TemplateError(f"line {line}: The field that starts with '{{{{{unclosed}' needs its '}}}}'.")
        if content is None:
            parts.append("{{".encode(encoding))
            continue
        source, style = _split_field(decode_text(content.encode("utf-8", "surrogateescape")), line)
        value = columns.get(name_key(source)) or _formula(source, names, line)
        used |= {names[value[0]].partition("[")[0]} if isinstance(value, range) else value.used
        is_history = isinstance(value, range) and names[value[0]].partition("[")[0] in histories
        separator = _line_break(text, match) if is_history else " "
        written = "{{" + source + (f":{style}" if style else "") + "}}"
        parts.append(Field(written, line, value, NumberFormat(style, longest_number), separator))
    parts.append(text[end:].encode(encoding, handler))
    return Template(tuple(parts), encoding, frozenset(used))


def _line_break(text: str, field: re.Match[str]) -> str:
    """The file's own, with the field's indent; a space if the field shares its line."""
    before = text[max(text.rfind(end, 0, field.start()) for end in "\r\n") + 1 : field.start()]
    if before.strip() or _LINE_END.split(text[field.end() :], 1)[0].strip():
        return " "
    return (found[0] if (found := _LINE_END.search(text)) else "\n") + before


def _codec(data: bytes) -> tuple[str, str]:
    """A codec that gives every byte back. UTF-8 does so for all encodings that extend ASCII."""
    for encoding in _WIDE_ENCODINGS if b"{{" not in data else ():
        try:
            if "{{" in (text := codecs.decode(data, encoding, "surrogatepass")) and _is_mostly_ascii(text):
                return encoding, "surrogatepass"
        except UnicodeError:
            continue
    return "utf-8", "surrogateescape"


def _is_mostly_ascii(text: str) -> bool:
    # Read in the wrong byte order, ASCII lands on multiples of 256.
    head = text[:4096]
    return sum(c.isascii() for c in head) > sum(ord(c) % 256 == 0 for c in head)


def _columns(names: Sequence[str]) -> dict[str, range]:
    columns: dict[str, range] = {}
    for index, name in enumerate(map(name_key, names)):
        vector = name.partition("[")[0]
        columns[vector] = range(columns.get(vector, range(index, index)).start, index + 1)
        columns[name] = range(index, index + 1)
    return columns


def _split_field(content: str, line: int) -> tuple[str, str]:
    source, colon, style = content.rpartition(":")
    if not colon or "]" in style:
        return content.strip(), ""
    if not _FORMAT.fullmatch(style := style.rstrip()):
        raise TemplateError(
            f"line {line}: {quoted(style)} is not a number format. Write one such as .6e, 12.4f or 8."
        )
    return source.strip(), style


def _formula(source: str, names: Sequence[str], line: int) -> Expression:
    try:
        return parse_expression(source, names)
    except ValueError as error:
        raise TemplateError(f"line {line}: {error}") from None


@dataclass(frozen=True)
class Deck:
    """Each mapping is keyed by the path within the run's folder."""

    sources: dict[str, Source] = field(default_factory=dict)
    templates: dict[str, Template] = field(default_factory=dict)
    shortcuts: dict[str, str] = field(default_factory=dict)  # `beam.inp` for `decks/beam.inp`
    folders: tuple[str, ...] = ()

    def __contains__(self, name: str) -> bool:
        name = os.path.normpath(name)
        return name in self.sources or name in self.shortcuts or name in self.folders

    @property
    def used(self) -> set[str]:
        """The inputs in its templates."""
        return {name for template in self.templates.values() for name in template.used}

    def parts(self) -> dict[str, Source]:
        return {
            f"{'template' if name in self.templates else 'file'} {name}": source
            for name, source in self.sources.items()
        }

    def source(self, name: str) -> Path | None:
        name = os.path.normpath(name)
        source = self.sources.get(self.shortcuts.get(name, name))
        return source.path if source else None

    def fill(self, point: Array) -> dict[str, bytes]:
        filled = {}
        for name, template in self.templates.items():
            try:
                filled[name] = template.fill(point)
            except TemplateError as error:
                raise TemplateError(f"{name}, {error} Change the field's format or width.") from None
        return filled

    def rounding_warnings(self, points: Array) -> list[Diagnostic]:
        """`points` are a sample of the inputs."""
        warnings = []
        for name, template in self.templates.items():
            fields = list({each.text: each for each in reversed(template.fields)}.values())
            tried = fields[:: len(fields) // _MOST_FIELDS_TRIED + 1]
            if found := [rounding for each in tried if (rounding := each.rounding(points))]:
                blur, example = max(found)
                others = f", and {len(found) - 1} more fields have few digits" * (len(found) > 1)
                text = (
                    f"{name}, {example}{others}. The solver gets the rounded value. Widen the field, give "
                    "it more digits, or change the units."
                )
                warnings.append(Diagnostic("few-digits", text, casts_doubt=blur > _GRAVE_ROUNDING))
        return warnings

    def write(self, point: Array, folder: Path) -> None:
        filled = self.fill(point)
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, source in self.sources.items():
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            if name in filled:
                target.write_bytes(filled[name])
                shutil.copymode(source.path, target)
            elif source.path.stat().st_size > LARGEST_COPY_BYTES:
                target.symlink_to(source.path)
            else:
                shutil.copy(source.path, target)
        for shortcut, name in self.shortcuts.items():
            (folder / shortcut).symlink_to(name)


def name_in_run(path: Path, base: Path) -> str:
    """A file keeps its place below the config's folder. One from elsewhere goes to the top."""
    return str(path.relative_to(base)) if path.is_relative_to(base) else path.name


def walk(name: str, path: Path) -> Iterator[tuple[str, Path]]:
    """A file, or a folder and all that it holds, each with its name in the run's folder."""
    yield name, path
    if path.is_dir():
        for entry in sorted(path.iterdir()):
            leads_back = entry.is_symlink() and path.resolve().is_relative_to(entry.resolve())
            if entry.name != "__pycache__" and entry.exists() and not leads_back:
                yield from walk(f"{name}/{entry.name}", entry)
