#!/bin/sh
# Stands in for your solver: reads the deck and writes a result file.
LC_ALL=C awk '$1 == "LOAD" { total += $3 } END { printf "TOTAL LOAD %.12e\n", total }' "$1" > case.out
