#!/bin/bash
# Starts slurmrunner with the Node beside it, wherever this folder is. That Node is on nobody's PATH.
# The environment must arrive whole: dash would drop exported functions, and plain names could be the user's.
_sr_root=$(readlink -f -- "$0") && _sr_root=${_sr_root%/bin/*} || exit 2
_sr_name=${0##*/}
_sr_name=${_sr_name%.pl}
case $_sr_name in
  pbsrunner | mcerunner | parallelrunner) ;;
  *) _sr_name=slurmrunner ;;
esac
exec "$_sr_root/@NODE@" "$_sr_root/lib/slurmrunner/bin/$_sr_name.cjs" "$@"
