#!/bin/bash
#$ -N j001_job.DIGEST
#$ -S /bin/bash
#$ -V
#$ -j y
#$ -o /dev/null
#$ -wd /
#$ -t 1-11
#$ -pe smp 4
# shellcheck disable=SC2016

exec >>/RUN/jobs/0000/001_job/"${SGE_TASK_ID:-0}".log 2>&1
# Even under -V, the login profile may have replaced the job's PATH.
export PATH=${SGE_O_PATH:-$PATH}
cd /CWD || exit 1

# shellcheck source=/dev/null
source /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 1 --id "${JOB_ID:-}.${SGE_TASK_ID:-}" --index "${SGE_TASK_ID:-}"
