#!/bin/bash
# One repeat per array task. submit-array.sh submits this together with its merge.
# Usage: sbatch --array=0-9 array.sbatch CONFIG OUTPUT [flags of localsus run]
#SBATCH --job-name=localsus
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --output=localsus-%A-%a.log
set -euo pipefail

# Load your solver's modules here.

exec "${LOCALSUS:-localsus}" run "$1" --output "$2" --repeat-index "$SLURM_ARRAY_TASK_ID" \
  --workers "${SLURM_CPUS_PER_TASK:-1}" "${@:3}"
