#!/bin/bash
# One fit on several nodes: a Dask scheduler and the fit itself on the first, and a worker on each.
#   sbatch --export=ALL,INTERFACE=ib0 scripts/dask.sbatch DATA LAMBDA OUTPUT.h5 [OPTION...]
# Whoever can reach the scheduler or a worker can run code as you. INTERFACE must be a network that you trust;
# docs/cluster.md says how to add TLS.
#SBATCH --job-name=sparsecov
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem=128G
#SBATCH --time=04:00:00
set -eu
data=${1:?give the data} lambda=${2:?give lambda} output=${3:?give the output}
shift 3
: "${INTERFACE:?set INTERFACE to the network interface between the nodes, such as ib0}"
scheduler=$output.$SLURM_JOB_ID.scheduler.json
# In MiB. Under --mem-per-cpu SLURM tells only the share of a processor, and under --mem=0 nothing: the job has it all.
node_memory=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
if [ "$node_memory" -eq 0 ]; then
    node_memory=$(($(getconf _PHYS_PAGES) * $(getconf PAGE_SIZE) / 1024 / 1024))
fi
# The first node holds a worker, the fit, and the scheduler through which the data passes.
worker_memory=$((node_memory / 4))MiB fit_memory=$((node_memory / 2))M

started=()
trap 'kill "${started[@]}" 2>/dev/null || true; rm -f -- "$scheduler"' EXIT
quiet=(--interface "$INTERFACE" --scheduler-file "$scheduler" --no-dashboard --dashboard-address 127.0.0.1:0)
dask scheduler "${quiet[@]}" --port 0 &
started+=($!)
# One process for each node, with all its threads, holds the data once.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 \
    dask worker "${quiet[@]}" --nworkers 1 --nthreads "$SLURM_CPUS_PER_TASK" --memory-limit "$worker_memory" &
started+=($!)
for _ in $(seq 120); do
    [ -s "$scheduler" ] || sleep 1
done

sparsecov fit "$data" --lambda "$lambda" --scheduler "$scheduler" --memory "$fit_memory" \
    --checkpoint "$output.checkpoint" --output "$output" --json "$@"
