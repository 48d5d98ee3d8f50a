"""Puts measured tables into the docs, each between its pair of comments."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from localsus_cli.files import write_atomically

DOCS = Path(__file__).parent.parent / "docs"
CONFIGS = Path(__file__).parent.parent / "configs"
SLOT = re.compile(r"(<!-- table: (\S+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    top, *body = (f"| {' | '.join(map(str, line))} |\n" for line in [header, *rows])
    return "".join([top, "|---" * len(header) + "|\n", *body])


def cost(calls: float, error: float) -> str:
    return f"{calls:.0f} ({error:.{int(error < 0.0995)}%})"


def with_tables(text: str, tables: Mapping[str, str]) -> str:
    return SLOT.sub(lambda slot: slot[1] + tables.get(slot[2], slot[3]) + slot[4], text)


def update_page(name: str, tables: Mapping[str, str]) -> None:
    page = DOCS / name
    write_atomically(page, with_tables(page.read_text(encoding="utf-8"), tables))
    print(*tables.values(), f"Updated docs/{name}.", sep="\n")
