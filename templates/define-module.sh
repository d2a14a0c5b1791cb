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
