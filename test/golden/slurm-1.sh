#!/bin/bash
#SBATCH --job-name=001_job
#SBATCH --output=/RUN/jobs/0000/001_job/%a.log
#SBATCH --open-mode=append
#SBATCH --array=0-10
#SBATCH --cpus-per-task=4
# shellcheck disable=SC2016

export SRUN_CPUS_PER_TASK=4
cd /CWD || exit 1

# shellcheck source=/dev/null
source /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 1 --id "${SLURM_ARRAY_JOB_ID:-}_${SLURM_ARRAY_TASK_ID:-}" --index "${SLURM_ARRAY_TASK_ID:-}"
