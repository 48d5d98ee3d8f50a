#!/bin/sh
# Reads R, G and Q from stdin and prints g. Put your own program in its place.
LC_ALL=C awk '{ printf "%.17g\n", $1 - ($2 + $3) }'
