#!/bin/bash
# One run on several nodes, one task a GPU, requeued after pre-emption and at the time limit:
#
#   sbatch several_nodes.sbatch model.toml --out results --max-seconds inf --platform gpu
#
# The arguments are those of `jsvar run`, and every node must see the files that they name. Set the
# resources below to suit your cluster, with as many tasks as GPUs on a node, and submit from a
# shell that finds jsvar. A run that stops at its own max_seconds is not requeued.

#SBATCH --job-name=jsvar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

most_restarts=20
job=$SLURM_JOB_ID

# Near the time limit, SIGTERM goes to the tasks alone, and jsvar saves and exits.
out_of_time=false
trap 'out_of_time=true; scancel --signal=TERM "$job"' USR1

# A task takes the GPU numbered SLURM_LOCALID, so each is shown all of its node's. A task that exits
# first must not take down the one that is saving.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --gpu-bind=none --kill-on-bad-exit=0 \
    jsvar run "$@" --distributed &
step=$!

# The shell runs a trap only while it waits like this, and a signal ends the first wait early.
wait "$step"
status=$?
if $out_of_time; then
    wait "$step"
    status=$?
fi

# 0 is done and 2 is bad input: another try would change neither.
if ((status == 0 || status == 2)); then
    exit "$status"
fi

# Slurm requeues a job that it ends. In a grace period jsvar ends first, so the job asks for itself.
if $out_of_time || [[ $(scontrol show job "$job") =~ PreemptTime=[0-9] ]]; then
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        scontrol requeue "$job"
    else
        echo "Not requeued after $most_restarts restarts. Submit it again to resume." >&2
    fi
fi
exit "$status"
