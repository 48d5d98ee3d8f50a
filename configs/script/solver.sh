#!/bin/sh
# The four-branch series system. Reads "x1 x2" on stdin and prints g as the last line.
read -r x1 x2
echo "solving at $x1 $x2"
LC_ALL=C awk -v x1="$x1" -v x2="$x2" '
function abs(a) { return a < 0 ? -a : a }
BEGIN {
    curved = 3 + 0.1 * (x1 - x2) ^ 2 - abs(x1 + x2) / sqrt(2)
    straight = 7 / sqrt(2) - abs(x1 - x2)
    printf "%.17g\n", (curved < straight ? curved : straight)
}'
