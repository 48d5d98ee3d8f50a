#!/bin/bash
# Submits one job per repeat, and a last job that merges them into OUTPUT.
# The same command again resumes the repeats that did not finish; the others cost nothing.
set -euo pipefail

if (($# < 3)) || ! [[ $3 =~ ^[1-9][0-9]*$ ]]; then
  echo "Usage: $0 CONFIG OUTPUT REPEATS [flags of localsus run]" >&2
  exit 2
fi
scripts=$(dirname "$0")

array=$(sbatch --parsable --array="0-$(($3 - 1))" "$scripts/array.sbatch" "$1" "$2" --repeats "$3" "${@:4}")
merge=$(sbatch --parsable --dependency="afterany:${array%%;*}" "$scripts/merge.sbatch" "$2")
echo "Submitted array $array and merge $merge. To follow them: localsus report $(printf %q "$2")"
