"""Warnings that a program can tell apart, and that say whether the number may still be trusted."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

T = TypeVar("T")
_FIGURES = re.compile(r"(?<![\w\[])\d+(?:[.,]\d+)*(?:e[-+]?\d+)?| \(repeats? [^()]*\)$")


@dataclass(frozen=True)
class Diagnostic:
    code: str  # users' scripts read it, so it never changes
    text: str  # the cause and the remedy
    casts_doubt: bool = False  # whether the truth may lie outside the interval
    # How many times higher P_F would be for its cause, which a verdict allows for: a criterion's, if named.
    factor: float | None = field(default=None, metadata={"sparse": True})
    criterion: str | None = field(default=None, metadata={"sparse": True})

    def format(self, **figures: object) -> Self:
        return replace(self, text=self.text.format(**figures))


def by_kind(sources: Mapping[T, Iterable[Diagnostic]]) -> list[tuple[Diagnostic, list[T]]]:
    """The first of those that differ only in figures, and their sources. One code may name two inputs."""
    kinds: dict[object, tuple[Diagnostic, list[T]]] = {}
    for source, diagnostics in sources.items():
        for each in diagnostics:
            _, seen = kinds.setdefault((each.code, _FIGURES.sub("", each.text), each.casts_doubt), (each, []))
            seen += [source] * (source not in seen)
    return list(kinds.values())


def texts(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [each.text for each in diagnostics]


def is_reliable(diagnostics: Iterable[Diagnostic]) -> bool:
    return not any(each.casts_doubt for each in diagnostics)
