#!/usr/bin/env bash
# Set up, invert a built-in model on 2 ranks, and draw the result in quickstart/result.png.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bash "$root/scripts/setup.sh"
source "$root/scripts/mpi-env.sh"
export PATH="$root/.venv/bin:$PATH"
mkdir -p "$root/quickstart"
cd "$root/quickstart"

parhelm model -builtin faulted -output true.h5
parhelm model -model true.h5 -smooth 120 -smooth_below 100 -output start.h5
mpiexec -n 2 parhelm forward -options_file ../options/quickstart-forward.opts
mpiexec -n 2 parhelm invert -options_file ../options/quickstart-invert.opts
parhelm plot recovered.h5 -reference true.h5 -start start.h5 -survey data.h5 -output result.png
echo "The true, starting and recovered models are in $PWD/result.png"
