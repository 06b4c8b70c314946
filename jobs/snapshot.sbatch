#!/bin/bash
# One large snapshot on many nodes. `hpcrate run SNAPSHOT --dry-run` says how many to ask for.
#SBATCH --job-name=hpcrate
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
SNAPSHOT=${SNAPSHOT:-snapdir_135}  # or a run file
OUTPUT=${OUTPUT:-output/snapshot}
OPTIONS=${OPTIONS:-}  # such as --distance 785kpc
MPI=${MPI:-}  # one of `srun --mpi=list`; by default pmix for Open MPI, and otherwise pmi2
# module load ...; source ~/hpcrate/.venv/bin/activate
# export HPCRATE_CACHE=$SCRATCH/hpcrate-cache  # for single haloes, if the nodes cannot write to ~

# Nothing below needs editing.
set -euo pipefail
[ -n "$MPI" ] || case $(hpcrate --version) in *"Open MPI"*) MPI=pmix ;; *) MPI=pmi2 ;; esac
srun --mpi="$MPI" --kill-on-bad-exit hpcrate run "$SNAPSHOT" -o "$OUTPUT" --verbose $OPTIONS
