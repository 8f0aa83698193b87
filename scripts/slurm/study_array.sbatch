#!/bin/bash
# One study, shared by the tasks of a job array, each requeued after pre-emption and at its limit:
#
#   sbatch study_array.sbatch study.toml --out results
#
# The arguments are those of `jsvar study`. Every task runs the same command and takes the rows
# that are free, so the array can have any size. If the folder's locks don't hold across nodes,
# export JSVAR_LOCKS=lease first. Set the resources below to suit your cluster, and submit from a
# shell that finds jsvar. Submit the same line again to finish what a failure left.

#SBATCH --job-name=jsvar-study
#SBATCH --array=1-16
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A-%a.log

most_restarts=20
job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID  # one task's SLURM_JOB_ID names the whole array

# Near the time limit, SIGTERM goes to the tasks alone, and jsvar saves and exits.
out_of_time=false
trap 'out_of_time=true; scancel --signal=TERM "$job"' USR1

# It runs under srun, since signals go to job steps.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" jsvar study "$@" &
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
