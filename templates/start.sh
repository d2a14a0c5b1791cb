#!/bin/bash
# start.sh NODE PROGRAM [ARGUMENT...]: runs one of slurmrunner's programs with a Node that works here.
wanted=$1
program=${0%/*}/$2
shift 2
for node in "$wanted" node; do
  case $(exec "$node" --version 2>/dev/null) in
    v[2-9][0-9].* | v[1-9][0-9][0-9].*) exec "$node" "$program" "$@" ;;
  esac
done
echo "slurmrunner: no Node.js 20 or later runs on $HOSTNAME: tried $wanted, and node on PATH." >&2
echo "Name one that compute nodes can run: slurmrunner resume --node_path /path/to/node" >&2
exit 1
