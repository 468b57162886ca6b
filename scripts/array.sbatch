#!/bin/bash
# One job for each λ. Submit the same line again to resume those that did not finish.
#   sbatch --array=0-2 scripts/array.sbatch DATA FOLDER 0.7 0.6 0.5
#SBATCH --job-name=sparsecov
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
data=${1:?give the data} folder=${2:?give a folder for the results}
shift 2
lambdas=("$@")
lambda=${lambdas[${SLURM_ARRAY_TASK_ID:?submit with --array}]:?there are more jobs than values of lambda}

mkdir -p -- "$folder"
# Each job has a checkpoint of its own. With exec, SLURM's signals reach the fit.
exec sparsecov fit "$data" --lambda "$lambda" --json \
    --checkpoint "$folder/lambda$lambda.checkpoint" --output "$folder/lambda$lambda.h5"
