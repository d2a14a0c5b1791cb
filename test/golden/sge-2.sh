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
# Even under -V, the login profile may have replaced the job's PATH.
export PATH=${SGE_O_PATH:-$PATH}
# The worker records the failure, and starts no command.
setup_failed() {
  exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${JOB_ID:-}" --failed-step "$1"
}

cd /CWD || setup_failed cd
export NOTE='it'\''s $HOME'
# A job's shell reads no profile, so `module` may not be defined yet. This defines it at its first use.
_sr_with_module() {
  local _sr_init _sr_flags=$-
  unset -f module ml; set +eu
  for _sr_init in "${LMOD_PKG:-}/init/bash" "${MODULESHOME:-}/init/bash" /etc/profile.d/{modules,lmod,z00_lmod}.sh /etc/profile; do
    # shellcheck source=/dev/null
    if [ "$(type -t module)" != function ] && [ -r "$_sr_init" ]; then . "$_sr_init"; fi
  done
  set "-${_sr_flags//[!euB]/}"; "$@"
}
if ! declare -F module >/dev/null; then
  module() { _sr_with_module module "$@"; }
  type ml >/dev/null 2>&1 || ml() { _sr_with_module ml "$@"; }
fi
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
_sr_activate() {
  local _sr_tool _sr_name=$1 _sr_found=
  # An environment's own activation scripts must not see this argument.
  shift
  for _sr_tool in "${CONDA_EXE:-}" conda ~/{miniforge3,miniconda3,anaconda3}/bin/conda; do
    if type -P "$_sr_tool" >/dev/null; then eval "$(command "$_sr_tool" shell.bash hook)"; break; fi
  done
  if type conda >/dev/null 2>&1; then _sr_found=1; conda activate "$_sr_name" && return; fi
  for _sr_tool in "${MAMBA_EXE:-}" mamba micromamba ~/{.local/,}bin/micromamba; do
    if type -P "$_sr_tool" >/dev/null; then
      _sr_found=1
      eval "$(command "$_sr_tool" shell hook --shell bash 2>/dev/null)"
      [ "$(type -t "${_sr_tool##*/}")" = function ] && "${_sr_tool##*/}" activate "$_sr_name" && return
    fi
  done
  [ -n "$_sr_found" ] || echo "slurmrunner: conda_env needs conda, mamba or micromamba, and none is on the PATH." >&2
  return 1
}
_sr_activate bio || setup_failed 'conda activate bio'
# A command's shell inherits only what is exported. The rest of what `setup` defines is exported as text.
_sr_variables=$(compgen -v) _sr_functions=$(compgen -A function) _sr_options=$(shopt -p; shopt -po) _sr_ifs=$IFS
_sr_added() { printf '%s\n' "$2" | command -p grep -vxF -e "$1" -e '' || :; }
_sr_print_state() {
  _sr_options=$(_sr_added "$_sr_options" "$_sr_options_now")
  [ "${IFS-}" = "$_sr_ifs" ] || declare -p IFS
  set +aeu; IFS=$'\n'
  # These go first, because they change how a function is read.
  printf '%s\n' "$_sr_options" | command -p grep ^shopt
  alias -p
  for _sr_name in $(_sr_added "$_sr_variables"$'\n'"$(compgen -e)" "$(compgen -v)"); do
    case $_sr_name in _sr_* | BASH* | FUNCNAME | OLDPWD | PIPESTATUS | _) ;; *) declare -p "$_sr_name" ;; esac
  done
  for _sr_name in $(_sr_added "$_sr_functions" "$(compgen -A function)"); do
    case $_sr_name in _sr_*) ;; *) declare -f "$_sr_name" ;; esac
  done
  printf '%s\n' "$_sr_options" | command -p grep ^set
}
_sr_export_state() {
  local _sr_state _sr_part _sr_options_now
  # A command substitution turns errexit off, so that one is asked for here.
  _sr_options_now=$(shopt -p; shopt -po)
  if [[ $- == *e* ]]; then _sr_options_now+=$'\nset -o errexit'; fi
  _sr_state=$(_sr_print_state) || :
  # Linux caps one variable at 128 KiB.
  for ((_sr_part = 0; _sr_part * 30000 < ${#_sr_state}; _sr_part++)); do
    export "SLURMRUNNER_SETUP_$_sr_part=${_sr_state:_sr_part*30000:30000}"
  done
}
eval 'ulimit -n 512' || setup_failed 'setup: ulimit -n 512'
{ _sr_export_state; } 2>/dev/null
export SLURMRUNNER_PREPARED=1

exec bash /RUN/engine/BUILD/start.sh /opt/node worker.cjs /RUN 2 --id "${JOB_ID:-}"
