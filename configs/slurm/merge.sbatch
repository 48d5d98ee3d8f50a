#!/bin/bash
# Combines the repeats that array.sbatch ran, and names any that are missing.
# Usage: sbatch --dependency=afterany:ARRAY_JOB merge.sbatch OUTPUT
#SBATCH --job-name=localsus-merge
#SBATCH --time=00:10:00
#SBATCH --output=localsus-%j.log
set -euo pipefail

exec "${LOCALSUS:-localsus}" merge "$1" --output "$1"
