#!/bin/bash
#PBS -N 001_job
#PBS -o /RUN/jobs/0000/001_job/task-^array_index^
#PBS -j oe
#PBS -S /bin/bash
#PBS -V
#PBS -J 0-10
#PBS -l select=1:ncpus=4
# shellcheck disable=SC2016

# Even under -V, the job's PATH is that of the login profile.
export PATH=${PBS_O_PATH:-$PATH}
# PBS sets this to all of the job's CPUs; unset, each command gets its share.
if [ "${OMP_NUM_THREADS:-}" = "${NCPUS:-}" ]; then unset OMP_NUM_THREADS; fi
cd /CWD || exit 1

# shellcheck source=/dev/null
source /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 1 --id "${PBS_JOBID:-}" --index "${PBS_ARRAY_INDEX:-}"
