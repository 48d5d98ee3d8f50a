#!/usr/bin/env python3
"""A Dakota analysis driver for a tie rod: `driver.py PARAMETERS RESULTS`."""

import sys
from pathlib import Path

lines = Path(sys.argv[1]).read_text().splitlines()
count = int(lines[0].split()[0])
values = {name: float(value) for value, name in map(str.split, lines[1 : count + 1])}

margin = values["strength"] * values["area"] - values["load"]
Path(sys.argv[2]).write_text(f"{margin!r} margin\n")
