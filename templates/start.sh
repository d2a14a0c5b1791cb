#!/bin/bash
# start.sh NODE PROGRAM RUN JOB [OPTION...]: runs one of slurmrunner's programs with a Node that works here.
# It may be run or sourced, and never returns.
# Names start with _sr_, because assigning to one that the user has exported would change it for the commands.
_sr_wanted=$1
_sr_program=${BASH_SOURCE[0]%/*}/$2
shift 2

# The tasks of an array share a script and an environment, so one try on a host serves them all.
_sr_job=$2
# HOSTNAME may have come along from the login node.
read -r _sr_host </proc/sys/kernel/hostname
# Hosts whose names end alike share a file, which keeps the directory small on any cluster.
_sr_short=0${_sr_host%%.*}
_sr_note=${BASH_SOURCE[0]%/*}/tried/${_sr_short: -2}
if read -r _sr_noted 2>/dev/null <"$_sr_note" && [[ $_sr_noted == "$_sr_host $_sr_job $_sr_wanted" ]]; then
  type -P "$_sr_wanted" >/dev/null && exec "$_sr_wanted" "$_sr_program" "$@"
fi

for _sr_node in "$_sr_wanted" node; do
  case $(exec "$_sr_node" --version 2>/dev/null) in
    v[2-9][0-9].* | v[1-9][0-9][0-9].*)
      echo "$_sr_host $_sr_job $_sr_node" 2>/dev/null >|"$_sr_note" || true
      exec "$_sr_node" "$_sr_program" "$@"
      ;;
  esac
done
echo "slurmrunner: no Node.js 20 or later runs on $_sr_host: tried $_sr_wanted, and node on PATH." >&2
echo "Name one that compute nodes can run: slurmrunner resume --node_path /path/to/node" >&2
exit 1
