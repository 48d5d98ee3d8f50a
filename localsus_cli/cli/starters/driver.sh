#!/bin/sh
# A Dakota analysis driver: reads "value name" lines from $1 and writes the response to $2.
LC_ALL=C awk '{ x[$2] = $1 } END { printf "%.17g g\n", x["R"] - (x["G"] + x["Q"]) }' "$1" > "$2"
