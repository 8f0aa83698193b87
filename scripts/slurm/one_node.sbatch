#!/bin/bash
# One run on all the GPUs of one node:
#
#   sbatch one_node.sbatch model.toml --out results --max-seconds 14000
#
# The arguments are those of `jsvar run`. Set the resources below to suit your cluster, and submit
# from a shell that finds jsvar. Shortly before the time limit the run saves what it has and exits
# with status 3; submit the same line again to resume it.

#SBATCH --job-name=jsvar
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# One process drives every GPU that it sees. It runs under srun because --signal goes to job steps.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" jsvar run "$@"
