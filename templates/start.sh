#!/bin/bash
# start.sh NODE PROGRAM RUN JOB [OPTION...]: runs one of slurmrunner's programs with a Node that works here.
wanted=$1
program=${0%/*}/$2
shift 2

# The tasks of an array share a script and an environment, so one try on a host serves them all.
tried=${0%/*}/tried/$HOSTNAME
if read -r last 2>/dev/null <"$tried" && [[ $last == "$2 $wanted" ]]; then exec "$wanted" "$program" "$@"; fi

for node in "$wanted" node; do
  case $(exec "$node" --version 2>/dev/null) in
    v[2-9][0-9].* | v[1-9][0-9][0-9].*)
      echo "$2 $node" 2>/dev/null >"$tried"
      exec "$node" "$program" "$@"
      ;;
  esac
done
echo "slurmrunner: no Node.js 20 or later runs on $HOSTNAME: tried $wanted, and node on PATH." >&2
echo "Name one that compute nodes can run: slurmrunner resume --node_path /path/to/node" >&2
exit 1
