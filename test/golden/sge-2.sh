#!/bin/bash
#$ -N j002_align_reads.DIGEST
#$ -S /bin/bash
#$ -V
#$ -j y
#$ -o /dev/null
#$ -wd /
#$ -hold_jid 001_job
#$ -pe smp 4
#$ -l h_vmem=384M
#$ -l h_rt=26:00:00
#$ -q long
#$ -A lab
#$ -m ae
#$ -M ada
# shellcheck disable=SC2016

exec >>/RUN/jobs/0000/002_align_reads.log 2>&1
# The worker records the failure, and starts no command.
setup_failed() {
  exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${JOB_ID:-}" --failed-step "$1"
}

cd /CWD || setup_failed cd
export NOTE='it'\''s $HOME'
# A job's shell reads no profile, so `module` may not be defined yet.
for _sr_init in "${LMOD_PKG:-}/init/bash" "${MODULESHOME:-}/init/bash" /etc/profile.d/{modules,lmod,z00_lmod}.sh /etc/profile; do
  # shellcheck source=/dev/null
  if [ "$(type -t module)" != function ] && [ -r "$_sr_init" ]; then . "$_sr_init"; fi
done
# Old versions of `module` exit 0 whatever happens, so a complaint counts as a failure too.
_sr_complaints=$(mktemp)
module load bwa 2>|"$_sr_complaints" && ! grep -q ERROR "$_sr_complaints"; _sr_loaded=$?
cat "$_sr_complaints" >&2
[ "$_sr_loaded" = 0 ] || { rm "$_sr_complaints"; setup_failed 'module load bwa'; }
module load samtools/1.19 2>|"$_sr_complaints" && ! grep -q ERROR "$_sr_complaints"; _sr_loaded=$?
cat "$_sr_complaints" >&2
[ "$_sr_loaded" = 0 ] || { rm "$_sr_complaints"; setup_failed 'module load samtools/1.19'; }
rm "$_sr_complaints"
# `conda activate` needs a shell function, which a job does not inherit.
for _sr_conda in "${CONDA_EXE:-}" conda ~/{miniforge3,miniconda3,anaconda3}/bin/conda; do
  if type -P "$_sr_conda" >/dev/null; then eval "$(command "$_sr_conda" shell.bash hook)"; break; fi
done
conda activate bio || setup_failed 'conda activate bio'
eval 'ulimit -n 512' || setup_failed 'setup: ulimit -n 512'
export SLURMRUNNER_PREPARED=1

exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${JOB_ID:-}"
