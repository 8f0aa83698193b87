#!/bin/bash
# One run on several nodes, one task a GPU, requeued after pre-emption and at the time limit:
#
#   sbatch several_nodes.sbatch model.toml --out results --max-seconds inf --platform gpu
#
# The arguments are those of `jsvar run`, and every node must see the files that they name, and
# jsvar's key. Set the resources below to suit your cluster, with as many tasks as GPUs on a node,
# and submit from a shell that finds jsvar. A run that stops at its own max_seconds is not requeued.

#SBATCH --job-name=jsvar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

most_restarts=20
job=$SLURM_JOB_ID

# Near the time limit, SIGTERM goes to the tasks alone, and jsvar saves and exits.
out_of_time=false
trap 'out_of_time=true; scancel --signal=TERM "$job"' USR1

# The run goes on when a task or a node is lost, so its status is that of task 0, not srun's. That
# task runs on this node, and leaves its status in a file.
ended=$(mktemp)
trap 'rm -f "$ended"' EXIT
task='((SLURM_PROCID)) && exec "$@"; trap : TERM INT; "$@"; echo $? >"$0"'

# A task takes the GPU numbered SLURM_LOCALID, so each is shown all of its node's.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --gpu-bind=none --no-kill --wait=0 \
    --kill-on-bad-exit=0 bash -c "$task" "$ended" jsvar run "$@" --distributed &
step=$!

# A frozen task must not keep the job once task 0 has ended.
(until [[ -s $ended ]]; do sleep 1; done && sleep 20 && kill "$step") &
watcher=$!

# The shell runs a trap only while it waits like this, and a signal ends the first wait early.
wait "$step"
status=$?
if $out_of_time; then
    wait "$step"
    status=$?
fi
kill "$watcher" 2>/dev/null
[[ -s $ended ]] && status=$(<"$ended")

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
