#!/bin/bash
# A fit that may outlast its job: it saves before the limit, requeues itself and resumes.
#   sbatch scripts/resume.sbatch DATA LAMBDA OUTPUT.h5 [OPTION...]
#SBATCH --job-name=sparsecov
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
data=${1:?give the data} lambda=${2:?give lambda} output=${3:?give the output}
shift 3
most_restarts=20

# SLURM sends USR1 to the steps that srun starts, and not to this script.
figures=$(srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    sparsecov fit "$data" --lambda "$lambda" --checkpoint "$output.checkpoint" --output "$output" --json "$@")
code=$?
echo "$figures"

# Exit code 3 also stands for max_iter and stalled, which another job would not mend.
case $figures in
'{"status": "converged"'*) rm -f -- "$output.checkpoint" ;;
'{"status": "interrupted"'* | '{"status": "time_limit"'*)
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
    ;;
esac
exit "$code"
