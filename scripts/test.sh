#!/usr/bin/env bash
# Set up, then lint, check types, build the manual, and test: on one rank, and under mpiexec on 2, 3 and 4.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh
source scripts/mpi-env.sh
export PATH="$PWD/.venv/bin:$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

ruff check .
ruff format --check .
sphinx-build --quiet --fail-on-warning docs build/site &
site=$!
mypy
wait $site
pytest --quiet --numprocesses 2 --dist worksteal -m "not mpi"

under_mpiexec() {
    echo "Under mpiexec on $1 ranks"
    # A rank that fails alone leaves the others waiting, so the whole run has a time limit too.
    timeout --kill-after 10 900 mpiexec -n "$1" python -m pytest --quiet --only-mpi --exitfirst \
        -p no:cacheprovider tests/parallel "${@:2}" </dev/null
}

# Each test runs on 2 ranks, and then on 3 or 4. It takes 4 to split the work in two ways at once,
# or to cut a 3D mesh along two axes.
on_four="test_data_and_gradient or test_iterative_solvers"
under_mpiexec 2
under_mpiexec 3 -k "not ($on_four)"
under_mpiexec 4 -k "$on_four"
