#!/bin/sh
# Starts slurmrunner with the Node beside it, wherever this folder is. That Node is on nobody's PATH.
root=$(readlink -f -- "$0") && root=${root%/bin/*} || exit 2
name=${0##*/}
name=${name%.pl}
case $name in
  pbsrunner | mcerunner | parallelrunner) ;;
  *) name=slurmrunner ;;
esac
exec "$root/@NODE@" "$root/lib/slurmrunner/bin/$name.cjs" "$@"
