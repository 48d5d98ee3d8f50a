"""Warnings that a program can tell apart, and that say whether the number may still be trusted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

_FIGURES = re.compile(r"(?<![\w\[])\d+(?:[.,]\d+)*(?:e[-+]?\d+)?| \(repeats? [^()]*\)$")


@dataclass(frozen=True)
class Diagnostic:
    code: str  # users' scripts read it, so it never changes
    text: str  # the cause and the remedy
    casts_doubt: bool = False  # whether the truth may lie outside the interval

    def format(self, **figures: object) -> Self:
        return replace(self, text=self.text.format(**figures))

    @property
    def kind(self) -> tuple[str, str]:
        """Equal where only the figures differ. The code alone would merge warnings about two inputs."""
        return self.code, _FIGURES.sub("", self.text)


def texts(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [each.text for each in diagnostics]


def is_reliable(diagnostics: Iterable[Diagnostic]) -> bool:
    return not any(each.casts_doubt for each in diagnostics)
