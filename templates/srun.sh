#!/bin/bash
# In a job of several nodes, this comes first on a command's PATH, and keeps its srun on the nodes of its share.
# srun reads no variable for that. An option that the command gives itself comes later, and so wins.
PATH=${PATH//"${0%/*}:"/}
exec srun --nodelist="$SLURMRUNNER_NODES" "$@"
