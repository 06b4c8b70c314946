#!/bin/bash
# The calibration campaigns. It requeues itself before the time limit, and resumes.
#SBATCH --job-name=hpcrate-calibrate
#SBATCH --ntasks=32
#SBATCH --time=00:30:00
#SBATCH --requeue --signal=B:USR1@60 --open-mode=append
OUTPUT=${OUTPUT:-output/calibration}
OPTIONS=${OPTIONS:---preset paper}
MPI=${MPI:-pmi2}  # or pmix: see `srun --mpi=list`
# module load ...; source ~/hpcrate/.venv/bin/activate

# Nothing below needs editing.
set -euo pipefail
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1
srun --mpi="$MPI" --kill-on-bad-exit hpcrate calibrate -o "$OUTPUT" $OPTIONS &
wait $!
