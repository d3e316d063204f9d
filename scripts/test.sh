#!/usr/bin/env bash
# Set up, then lint, check types, and test: on one rank, and under mpiexec on 2, 3 and 4.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh
source scripts/mpi-env.sh
export PATH="$PWD/.venv/bin:$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

ruff check .
ruff format --check .
mypy
pytest --quiet --numprocesses 2 -m "not mpi"
for ranks in 2 3 4; do
    echo "Under mpiexec on $ranks ranks"
    # A rank that fails alone leaves the others waiting, so the whole run has a time limit too.
    timeout --kill-after 10 900 mpiexec -n "$ranks" \
        python -m pytest --quiet --only-mpi --exitfirst -p no:cacheprovider tests/parallel </dev/null
done
