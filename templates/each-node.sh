#!/bin/bash
# each-node.sh COUNT START...: starts a worker on COUNT of the job's nodes, as one job step. START is `start.sh` with
# its arguments. It may be run or sourced, and never returns.
# Names start with _sr_, because one that the user has exported would change for the commands.
if [[ $1 != --in-step ]]; then
  _sr_count=$1
  shift
  # Before 22.05 the workers' step would block those of their commands, so the first node works alone.
  if [[ $(srun --version) =~ \ (1[0-9]|2[01])\. ]]; then exec bash "$@"; fi
  # A shell that `srun --pty` has opened is a step that holds CPUs, and those of commands would wait for it for ever.
  # The steps of sbatch and salloc hold none, and have negative or huge numbers.
  if [[ ${SLURM_STEP_ID:-} =~ ^[0-9]{1,9}$ ]]; then export SLURM_OVERLAP=1; fi
  unset "${!SLURM_STEP@}" "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}" "${!SLURM_PTY_@}" "${!SLURM_SRUN_COMM_@}"
  # What describes the job would shape this step, so the commands get it back inside.
  _sr_job=$(declare -p "${!SLURM_@}" "${!SRUN_@}")
  for _sr_name in "${!SLURM_@}" "${!SRUN_@}"; do
    case $_sr_name in
      SLURM_CONF* | SLURM_JWT | SLURM_WORKING_CLUSTER | SLURM_CLUSTER* | SLURM_JOB_ID | SLURM_JOBID) ;;
      *) unset "$_sr_name" ;;
    esac
  done
  echo "slurmrunner: starting a worker on each node" >&2
  # With --overlap, the workers leave the CPUs, memory and GPUs free for the steps of their commands.
  # The other options, and SLURM_OOM_KILL_STEP, let each worker go on whatever becomes of another.
  SLURMRUNNER_JOB_VARIABLES=$_sr_job SLURM_OOM_KILL_STEP=0 exec srun --job-name="${SLURMRUNNER_STEP:-slurmrunner}" \
    --nodes="$_sr_count" --ntasks="$_sr_count" --ntasks-per-node=1 --overlap --cpu-bind=none --mpi=none \
    --no-kill --kill-on-bad-exit=0 --wait=0 --export=ALL --input=none bash "${BASH_SOURCE[0]}" --in-step "$@"
fi

shift
_sr_place=$SLURM_NODEID
_sr_node=$(declare -p "${!SLURM_NODEID@}" "${!SLURM_CPUS_ON_NODE@}" "${!SLURM_GPUS_ON_NODE@}" "${!SLURM_TOPOLOGY_@}")
unset "${!SLURM_@}" "${!SRUN_@}"
eval "$SLURMRUNNER_JOB_VARIABLES"
eval "$_sr_node"
unset SLURMRUNNER_JOB_VARIABLES SLURMRUNNER_STEP
exec bash "$@" --node-index "$_sr_place"
