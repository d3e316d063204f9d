#!/usr/bin/env bash
# Submit with: OPTIONS=job.opts sbatch invert.slurm
# If time runs out, the run saves its work and stops. Submit it again to continue.
#SBATCH --job-name=parhelm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
set -euo pipefail

# Load the site's complex PETSc, and the environment that holds parhelm, here.

# With exec, Slurm's warning reaches mpiexec, which passes it to the ranks. In case it does not,
# -max_time is the job's time in seconds, less enough for one iteration.
exec mpiexec -n "$SLURM_NTASKS" parhelm invert -options_file "${OPTIONS:-job.opts}" \
    -resume -max_time "${MAX_TIME:-42600}"
