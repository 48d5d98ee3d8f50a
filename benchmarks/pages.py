"""Puts measured tables into the docs, each between its pair of comments."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from localsus_cli.files import write_atomically

DOCS = Path(__file__).parent.parent / "docs"
SLOT = re.compile(r"(<!-- table: (\S+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def update_page(name: str, tables: Mapping[str, str]) -> None:
    page = DOCS / name
    text = SLOT.sub(lambda slot: slot[1] + tables.get(slot[2], slot[3]) + slot[4], page.read_text("utf-8"))
    write_atomically(page, text)
    print(*tables.values(), f"Updated docs/{name}.", sep="\n")
