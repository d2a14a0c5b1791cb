#!/bin/bash
#PBS -N 002_align_reads
#PBS -o /RUN/jobs/0000/002_align_reads.log
#PBS -j oe
#PBS -S /bin/bash
#PBS -V
#PBS -W depend=afterokarray:001_job
#PBS -l nodes=1:ppn=4
#PBS -l mem=1536mb
#PBS -l walltime=26:00:00
#PBS -q long
#PBS -A lab
#PBS -m ae
#PBS -M ada
# shellcheck disable=SC2016

# PBS sets this to all of the job's CPUs; unset, each command gets its share.
if [ "${OMP_NUM_THREADS:-}" = "${NCPUS:-}" ]; then unset OMP_NUM_THREADS; fi
# The worker records the failure, and starts no command.
setup_failed() {
  exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${PBS_JOBID:-}" --failed-step "$1"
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

exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${PBS_JOBID:-}"
