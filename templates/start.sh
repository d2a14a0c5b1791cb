#!/bin/bash
# start.sh NODE PROGRAM RUN JOB [OPTION...]: runs one of slurmrunner's programs with a Node that works here.
# It may be run or sourced, and never returns.
# Names start with _sr_, because assigning to one that the user has exported would change it for the commands.
_sr_wanted=$1
_sr_program=${BASH_SOURCE[0]%/*}/$2
shift 2

for _sr_node in "$_sr_wanted" node; do
  case $(exec "$_sr_node" --version 2>/dev/null) in
    v[2-9][0-9].* | v[1-9][0-9][0-9].*) exec "$_sr_node" "$_sr_program" "$@" ;;
  esac
done
# HOSTNAME may have come along from the login node.
read -r _sr_host </proc/sys/kernel/hostname
echo "slurmrunner: no Node.js 20 or later runs on $_sr_host: tried $_sr_wanted, and node on PATH." >&2
echo "Name one that compute nodes can run: slurmrunner resume --node_path /path/to/node" >&2
exit 1
