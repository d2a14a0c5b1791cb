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
