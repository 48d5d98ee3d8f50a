#!/bin/bash
# One job that goes back into the queue before its wall time ends, and resumes from the journal.
# Usage: sbatch --cpus-per-task=16 resume.sbatch CONFIG [flags of localsus run]
#SBATCH --job-name=localsus
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=localsus-%j.log

# Load your solver's modules here.

# A model run that is longer than the wall time would otherwise start again for ever.
most_restarts=20

trap 'out_of_time=1; kill -TERM "$analysis"' USR1
"${LOCALSUS:-localsus}" run "$1" --workers "${SLURM_CPUS_PER_TASK:-1}" "${@:2}" &
analysis=$!
wait "$analysis"
status=$?

if [[ -n ${out_of_time:-} ]]; then
  wait "$analysis" # the signal cut the first wait short
  status=$?
  if ((status == 143 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
  fi
fi
exit "$status"
