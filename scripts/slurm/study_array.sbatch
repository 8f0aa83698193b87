#!/bin/bash
# One study, shared by the tasks of a job array:
#
#   sbatch study_array.sbatch study.toml --out results
#
# The arguments are those of `jsvar study`. Every task runs the same command and takes the rows
# that are free, so the array can have any size. The folder must be on a file system whose locks
# hold across nodes. Set the resources below to suit your cluster, and submit from a shell that
# finds jsvar. Submit the same line again to finish what the time limit or a failure left.

#SBATCH --job-name=jsvar-study
#SBATCH --array=1-16
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A-%a.log

# It runs under srun because --signal goes to job steps.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" jsvar study "$@"
