"""A small solver in the old style: reads cards of 8-character fields, and writes a table of stresses."""

import sys
from pathlib import Path

lines = Path(sys.argv[1]).read_text().splitlines()
cards = {line[:8].strip(): [float(line[at : at + 8]) for at in range(8, len(line), 8)] for line in lines[1:]}
radius, thickness = cards["PIPE"]
(pressure,) = cards["PRESSURE"]

rows = ["time,hoop"]
for time, share in enumerate([0, 0.5, 1, 0.7, 0.2]):
    rows.append(f"{time},{share * pressure * radius / thickness}")
Path("stress.csv").write_text("\n".join(rows) + "\n")
